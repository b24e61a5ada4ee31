"""Stored weights: safetensors files and our Lightning checkpoints. Loading runs no code."""

import hashlib
import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from sblnet.core.files import atomic
from sblnet.core.formats import check_version

FORMAT_VERSION = 2
"""Version 2 adds optional parts, users' own classes and options, and complex tensors."""

BEST_NAME = "best.safetensors"
"""The weights that a training run's folder stands for."""

HEADER_KEY = "sblnet"
"""Where the JSON header is, in a safetensors file's metadata and in a checkpoint."""

PREFIX_KEY = "sblnet_prefix"
"""Where a checkpoint says how the names of the weights begin in its state dict."""

_VERSION_1_PREFIX = "receiver.network."
_COMPLEX = ":complex"  # Ends the name of a tensor that is stored as pairs of real numbers.
_MAX_BYTES = 2**28


@dataclass(frozen=True)
class Weights:
    """A trained network, and what is needed to rebuild and reproduce it.

    Attributes:
        receiver: the name of the receiver or the class that it is for. It is never imported.
        architecture: its sizes, such as layers and hidden, or the options of that class.
        tensors: the network's state dict.
        recipe: the training recipe, as plain data.
        figures: the step at which it was saved, and its validation figures there.
    """

    receiver: str
    architecture: dict[str, Any]
    tensors: dict[str, Tensor] = field(repr=False)
    recipe: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)

    def header(self) -> str:
        """Everything but the tensors, as JSON, with the format version and their checksum."""
        return json.dumps(
            {
                "version": FORMAT_VERSION,
                "receiver": self.receiver,
                "architecture": self.architecture,
                "recipe": self.recipe,
                "figures": self.figures,
                "sha256": _checksum(self.tensors),
            }
        )


def save_weights(path: str | Path, weights: Weights) -> None:
    """Write a safetensors file, whole or not at all."""
    _check_finite(path, weights.tensors)
    tensors = {}
    for name, x in weights.tensors.items():
        if x.is_complex():  # safetensors lacks complex128.
            name, x = name + _COMPLEX, torch.view_as_real(x.resolve_conj())
        tensors[name] = x.detach().cpu().contiguous().clone()
    with atomic(Path(path)) as scratch:
        scratch.write_bytes(safetensors.torch.save(tensors, {HEADER_KEY: weights.header()}))


def load_weights(path: str | Path, receiver: str | None = None) -> Weights:
    """Read a safetensors file, a Lightning checkpoint, or the best weights in a run's folder.

    With `receiver`, weights that were stored under another name are refused.
    """
    path = Path(path).expanduser()
    if (path / BEST_NAME).is_file():
        path /= BEST_NAME
    if not path.is_file():
        hint = "; name a .safetensors or .ckpt file in that folder" if path.is_dir() else ""
        raise FileNotFoundError(f"no weights file at {path}{hint}")
    _check_size(path, path.stat().st_size)
    with path.open("rb") as file:
        read = _read_checkpoint if file.read(4) == b"PK\x03\x04" else _read_safetensors
    text, tensors = read(path)
    header = _parse_header(path, text)
    _check_finite(path, tensors)
    if header["sha256"] != _checksum(tensors):
        raise ValueError(f"{path} is damaged: its weights do not match their checksum")
    if receiver not in (None, header["receiver"]):
        raise ValueError(f"{path} holds weights for {header['receiver']!r}, not for {receiver!r}")
    return Weights(
        header["receiver"], header["architecture"], tensors, header["recipe"], header["figures"]
    )


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """The state dict of `module`, less any extra state that is no tensor."""
    return {name: x for name, x in module.state_dict().items() if isinstance(x, Tensor)}


def check_tensors(source: object, weights: Weights, module: nn.Module) -> None:
    """Raise a ValueError unless `weights`, from `source`, have just the tensors of `module`."""
    own = tensors_of(module)
    for name in sorted({*own, *weights.tensors}):
        if name in own and name in weights.tensors and nn.parameter.is_lazy(own[name]):
            continue
        given, wanted = (
            f"shape {list(state[name].shape)}" if name in state else "nothing"
            for state in (weights.tensors, own)
        )
        if given != wanted:
            raise ValueError(
                f"the weights ({source}) are for another architecture: for {name!r} they have "
                f"{given}, and {weights.receiver} has {wanted}"
            )


def _read_safetensors(path: Path) -> tuple[object, dict[str, Tensor]]:
    try:
        with safetensors.safe_open(path, "pt") as file:
            names, tensors = file.keys(), {}
            for name in names:
                x = file.get_tensor(name).clone()
                is_complex = name.endswith(_COMPLEX)
                tensors[name.removesuffix(_COMPLEX)] = torch.view_as_complex(x) if is_complex else x
            return (file.metadata() or {}).get(HEADER_KEY), tensors
    except (safetensors.SafetensorError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or is neither a safetensors file nor a checkpoint ({error})"
        ) from None


def _read_checkpoint(path: Path) -> tuple[object, dict[str, Tensor]]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
            # torch skips the archive's checksums, which also cover the optimiser's state.
            if entry := archive.testzip():
                raise zipfile.BadZipFile(entry)
        stored = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # Unpickling damaged bytes can raise nearly anything.
        raise ValueError(
            f"{path} is damaged, too large, or holds objects other than tensors and plain data, "
            "which are never loaded"
        ) from error
    if not isinstance(stored, dict) or not isinstance(stored.get("state_dict"), dict):
        return None, {}
    prefix = str(stored.get(PREFIX_KEY, _VERSION_1_PREFIX))
    return stored.get(HEADER_KEY), {
        name.removeprefix(prefix): x
        for name, x in stored["state_dict"].items()
        if str(name).startswith(prefix) and isinstance(x, Tensor)
    }


def _parse_header(path: Path, text: object) -> dict[str, Any]:
    if not isinstance(text, str):
        raise ValueError(f"{path} holds no sblnet weights: it has no {HEADER_KEY!r} header")
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or not isinstance(header.get("version"), int):
        raise ValueError(f"{path} is damaged: its header cannot be read")
    check_version(path, header["version"], FORMAT_VERSION)
    kinds = {"receiver": str, "architecture": dict, "recipe": dict, "figures": dict, "sha256": str}
    for key, kind in kinds.items():
        if not isinstance(header.get(key), kind):
            raise ValueError(f"{path} is damaged: its header has no valid {key!r}")
    return header


def _check_size(path: Path, size: int) -> None:
    if size > _MAX_BYTES:
        raise ValueError(f"{path} is too large for weights: the limit is {_MAX_BYTES >> 20} MiB")


def _check_finite(path: str | Path, tensors: dict[str, Tensor]) -> None:
    for name, x in tensors.items():
        if not x.cpu().to(torch.complex128).isfinite().all():
            raise ValueError(f"{path}: the weight {name!r} holds NaN or infinite values")


def _checksum(tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256()
    for name, x in sorted(tensors.items()):
        digest.update(f"{name} {x.dtype} {list(x.shape)}".encode())
        flat = (
            x.detach().cpu().resolve_conj().flatten().clone(memory_format=torch.contiguous_format)
        )
        digest.update(flat.view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
