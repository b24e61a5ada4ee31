"""Compiling kernels, and keeping them for the next process.

Compiled code goes beside the source, or else in the user's cache folder; `NUMBA_CACHE_DIR` names
another place. Where nothing is writable, each process compiles for itself.
"""

import ast
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba import extending
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Division by zero gives inf as it does in torch, rather than a test before every division.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_KERNELS = Path(__file__).parents[1]

intrinsic: Any = extending.intrinsic
"""numba's own, for what must be written as instructions. Callers leave out its first argument."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, on first use and for each set of argument types.

    It releases the GIL. The stored code is dropped when its file changes, or any file under
    `kernels/` that it imports, however indirectly.
    """
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(pipeline_class=_Compiler, **options)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        compiled._cache = _Cache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It may take and return vectors."""
    return extending.register_jitable(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A `helper` that is always merged into its caller: for the body of an inner loop."""
    return extending.register_jitable(forceinline=True, **_OPTIONS)(function)


class _Compiler(Compiler):
    """numba's, but into a `_Library`."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):
    """A kernel that calls its own copies of its helpers, and so rounds alike in every process.

    numba optimises a helper alone and again inside each kernel, and the copies can fuse different
    products. Left as weak symbols, all of them would stand for whichever was loaded first.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _Cache(FunctionCache):
    """numba's cache looks at the kernel's own file alone, and fails on a full disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources = sorted(_sources(Path(function.__code__.co_filename)))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
        self._cache_file._source_stamp = digest.digest()

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _sources(path: Path) -> set[Path]:
    found, waiting = set(), [path]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported(path)
    return found


@cache
def _imported(path: Path) -> list[Path]:
    """The files under `kernels/` that the top-level `from` imports of a file name."""
    imports = [
        node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.ImportFrom)
    ]
    names = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    names |= {str(node.module) for node in imports}
    inside = [name.split(".")[2:] for name in names if name.startswith("sblnet.kernels.")]
    files = [_KERNELS.joinpath(*parts).with_suffix(".py") for parts in inside]
    return [file for file in files if file.is_file()]
