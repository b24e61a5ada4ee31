"""What a call asks of an accelerator, counted on the meta device, which stands in for any."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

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
    """

    by_name: Counter[str] = field(default_factory=Counter)
    waits: int = 0
    copies: int = 0

    @property
    def operators(self) -> int:
        """All of `by_name`."""
        return self.by_name.total()


def count(call: Callable[[], object], *, warm: bool = True) -> Counts:
    """Count `call`, whose tensors are on the meta device. With `warm`, it runs once before.

    The code takes the path that it would with values at hand; any that it reads are 0.
    """
    for _ in range(1 + warm):
        counts = Counts()
        with _Functions(counts), _Operators(counts):
            call()
    return counts


class _Operators(TorchDispatchMode):
    def __init__(self, counts: Counts) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        counts, kwargs, name = self.counts, kwargs or {}, func.overloadpacket.__name__
        # Inference mode hands over composite operators whole; the device would see their parts.
        if func.has_kernel_for_dispatch_key(torch.DispatchKey.CompositeImplicitAutograd):
            with self:
                return func.decompose(*args, **kwargs)
        given = [x for x in tree_leaves((args, kwargs)) if isinstance(x, Tensor)]
        if any(x.is_meta for x in given) and _waits(name, args, kwargs):
            counts.waits += 1
            return _stand_in(func, name, args, kwargs)
        result = func(*args, **kwargs)
        made = [x for x in tree_leaves(result) if isinstance(x, Tensor)]
        is_view = func.is_view or torch.Tag.inplace_view in func.tags or name == "_unsafe_view"
        if any(x.is_meta for x in made) and not is_view:
            counts.by_name[name] += 1
            # A lone number on the host travels with the launch.
            counts.copies += sum(x.is_cpu and (x.ndim > 0 or name == "_to_copy") for x in given)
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


def _waits(name: str, args: Any, kwargs: Any) -> bool:
    if name == "index":
        return any(index is not None and index.dtype == torch.bool for index in args[1])
    if name == "_to_copy":
        return kwargs.get("device") == torch.device("cpu")
    if name == "copy_":
        return args[0].is_cpu
    return name in _READS | _HIDDEN_READS | _SIZED_BY_VALUES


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
