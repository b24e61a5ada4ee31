"""What a call asks of an accelerator, counted on the meta device, which stands in for any."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

_READS = {"_local_scalar_dense", "is_nonzero", "equal", "allclose"}
# These read a status or a size back. `index` does so too when it is given a mask.
_HIDDEN_READS = {"_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_eig"}
_SIZED_BY_VALUES = {"nonzero", "masked_select", "bincount", "_unique2", "unique_consecutive"}
_FROM_HOST = {torch.tensor, torch.as_tensor, torch.asarray, Tensor.new_tensor}


@dataclass
class Counts:
    """The work that one call hands to a device.

    Attributes:
        by_name: how often each aten operator ran, views aside. Each is about one kernel launch.
        waits: times that the host stopped for a result.
        copies: uploads from the host.
        transformed: the values that went through FFTs, on any device.
    """

    by_name: Counter[str] = field(default_factory=Counter)
    waits: int = 0
    copies: int = 0
    transformed: int = 0

    @property
    def operators(self) -> int:
        """All of `by_name`."""
        return self.by_name.total()


def count(call: Callable[[], object], *, warm: bool = True) -> Counts:
    """Count `call`, whose tensors are on the meta device. With `warm`, it runs once before.

    The code takes the path that it would with values at hand; any that it reads are 0.
    """
    operators = _Operators()
    for _ in range(1 + warm):
        counts = operators.counts = Counts()
        with _Functions(counts), operators:
            call()
    return counts


class _Operators(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts = Counts()
        self.layouts: dict[Any, Any] = {}

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        counts, kwargs, (name, is_view, is_composite) = self.counts, kwargs or {}, _kind(func)
        if is_composite:  # Inference mode hands these over whole; the device would see their parts.
            with self:
                return func.decompose(*args, **kwargs)
        if is_view:
            return func(*args, **kwargs)
        given = _tensors([*args, *kwargs.values()])
        if any(x.is_meta for x in given) and _waits(name, args, kwargs):
            counts.waits += 1
            return _stand_in(func, name, args, kwargs)
        result = self._run(func, args, kwargs)
        if any(x.is_meta for x in _tensors(result)):
            counts.by_name[name] += 1
            # A lone number on the host travels with the launch.
            counts.copies += sum(x.is_cpu and (x.ndim > 0 or name == "_to_copy") for x in given)
        if name.startswith("_fft_"):
            counts.transformed += max(given[0].numel(), result.numel())
        return result

    def _run(self, func: Any, args: Any, kwargs: Any) -> Any:
        """`func`'s result. Meta operators are slow, so one that recurs is not worked out again."""
        key = func, _described(args), _described(list(kwargs.items()))
        if key in self.layouts:
            shape, stride, dtype = self.layouts[key]
            return torch.empty_strided(shape, stride, dtype=dtype, device="meta")
        result = func(*args, **kwargs)
        if isinstance(result, Tensor) and result.is_meta and not func._schema.is_mutable:
            self.layouts[key] = result.shape, result.stride(), result.dtype
        return result


class _Functions(TorchFunctionMode):
    """Sees the uploads that torch makes without an operator, and hides that meta has no values."""

    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(func, "__self__", None) is Tensor.is_meta:
            return False
        result = func(*args, **(kwargs or {}))
        if func in _FROM_HOST:
            data = args[func is Tensor.new_tensor]
            self.counts.copies += result.is_meta and not isinstance(data, Tensor)
        elif func in (Tensor.__getitem__, Tensor.__setitem__) and args[0].is_meta:
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            self.counts.copies += sum(isinstance(index, list | tuple) for index in indices)
        return result


@cache
def _kind(func: Any) -> tuple[str, bool, bool]:
    """An operator's name, whether it only makes a view, and whether it is made of others."""
    name = func.overloadpacket.__name__
    is_view = func.is_view or torch.Tag.inplace_view in func.tags or name == "_unsafe_view"
    composite = torch.DispatchKey.CompositeImplicitAutograd
    return name, is_view, func.has_kernel_for_dispatch_key(composite)


def _tensors(x: Any) -> list[Tensor]:
    if isinstance(x, (list, tuple)):
        return [tensor for item in x for tensor in _tensors(item)]
    return [x] if isinstance(x, Tensor) else []


def _described(x: Any) -> Any:
    """All of an argument that can decide the layout of a result."""
    if isinstance(x, (list, tuple)):
        return tuple(map(_described, x))
    return (x.shape, x.stride(), x.dtype, x.device) if isinstance(x, Tensor) else (type(x), x)


def _waits(name: str, args: Any, kwargs: Any) -> bool:
    if name == "index":
        return any(index is not None and index.dtype == torch.bool for index in args[1])
    if name == "_to_copy":
        return kwargs.get("device") == torch.device("cpu")
    if name == "copy_":
        return args[0].is_cpu
    return name in _READS or name in _HIDDEN_READS or name in _SIZED_BY_VALUES


def _stand_in(func: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The result of an operator that waits, as if the device held zeros."""
    if name in _HIDDEN_READS:
        return func(*args, **kwargs)

    def zeros(x: Any) -> Any:
        if isinstance(x, list):
            return [zeros(item) for item in x]
        is_meta = isinstance(x, Tensor) and x.is_meta
        return torch.zeros(x.shape, dtype=x.dtype, device="cpu") if is_meta else x

    result = func(*map(zeros, args), **kwargs)
    if name not in _SIZED_BY_VALUES | {"index"}:
        return result
    return result.to("meta") if isinstance(result, Tensor) else [x.to("meta") for x in result]
