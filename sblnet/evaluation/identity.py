"""Plain descriptions of links and receivers, by which one experiment is told from another."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import json
import math
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import torch
from torch import nn

from sblnet.core.specs import stored_fields
from sblnet.receivers.construction import OPTIONS

_DEPTH = 12
_MODULE_INTERNALS = {*vars(nn.Module()), OPTIONS}


def digest(value: Any) -> str:
    """A short hash of the description of `value`."""
    return _hash(json.dumps(describe(value), sort_keys=True).encode())


def describe(value: Any, depth: int = _DEPTH) -> Any:
    """`value` as JSON data that are the same in every process; arrays and code become hashes.

    A user's function or class is known by its code, its attributes and what it closes over.
    """

    def inner(part: Any) -> Any:
        return describe(part, depth - 1)

    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else repr(value)
    if isinstance(value, complex | np.generic | os.PathLike | range | torch.dtype):
        return str(value)
    if isinstance(value, torch.Tensor):
        flat = value.detach().cpu().to_dense().resolve_conj().resolve_neg().flatten().contiguous()
        return _hash(flat.view(torch.uint8).numpy().tobytes() if flat.numel() else b"")
    if isinstance(value, np.ndarray):
        return _hash(value.tobytes())
    if depth == 0 or inspect.ismodule(value):
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): inner(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [inner(part) for part in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(inner(part)) for part in value)
    if isinstance(value, CodeType):
        return [_hash(value.co_code), inner(value.co_consts), inner(value.co_names)]
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if inspect.isfunction(value) or inspect.isclass(value):
        return _code(value, depth)
    return {"type": inner(type(value)), **_attributes(value, depth)}


def _attributes(value: Any, depth: int) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        parts = stored_fields(value)
        if "digest" in parts:  # A recording is known by its samples, wherever it lies.
            parts.pop("path", None)
    elif isinstance(value, nn.Module):
        parts = {key: x for key, x in vars(value).items() if key not in _MODULE_INTERNALS}
        parts |= {**dict(value.named_children()), "state": digest(value.state_dict())}
    else:
        parts = getattr(value, "__dict__", {}) if _is_users(type(value)) else {}
    return {key: describe(part, depth - 1) for key, part in parts.items()}


def _code(value: Any, depth: int) -> Any:
    if not _is_users(value):
        return value.__qualname__
    if inspect.isclass(value):
        parts: Any = [_members(base) for base in value.__mro__ if _is_users(base)]
    else:
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, _outer_values(value)]
    described = json.dumps(describe(parts, depth - 1), sort_keys=True)
    return f"{value.__name__} {_hash(described.encode())}"


def _members(kind: type) -> dict[str, Any]:
    """A class's own functions and public attributes, with `__init__` as it was written."""
    members = {key: x for key, x in vars(kind).items() if inspect.isfunction(x) or key[0] != "_"}
    return {key: inspect.unwrap(x) if key == "__init__" else x for key, x in members.items()}


def _outer_values(function: FunctionType) -> dict[str, Any]:
    """The global and enclosing variables that a function names."""
    code, scope = function.__code__, function.__globals__
    values = {name: scope[name] for name in _global_names(code) if name in scope}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            values[name] = cell.cell_contents
    values.pop("__class__", None)
    return values


def _global_names(code: CodeType) -> set[str]:
    """Those that `code` reads, in its lambdas and comprehensions too."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return names.union(*[_global_names(x) for x in code.co_consts if isinstance(x, CodeType)])


def _is_users(value: Any) -> bool:
    """Whether a function or class is from outside the standard library and the dependencies."""
    package = str(value.__module__).partition(".")[0]
    libraries = {"sblnet", "torch", "numpy", "scipy", "numba"}
    return package not in libraries and package not in sys.stdlib_module_names


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
