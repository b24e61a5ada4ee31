"""An accelerator for machines that have none: tensors that say they are on `meta`, and hold values.

The code under test takes its accelerator paths, and an operator refuses tensors of both devices,
as CUDA's do.
"""

from contextlib import contextmanager
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE, CPU = torch.device("meta"), torch.device("cpu")


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = held.shape, held.stride(), held.storage_offset()
        made = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=held.dtype, device=DEVICE)
        torch._C._set_conj(made, held.is_conj())
        torch._C._set_neg(made, held.is_neg())
        made.held = held
        return made

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return NotImplemented


class _Operators(TorchDispatchMode):
    def __init__(self, fault):
        super().__init__()
        self.fault = fault

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), func.overloadpacket.__name__
        given = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        remote = any(isinstance(x, Remote) for x in given)
        mixed = remote and any(x.ndim and not isinstance(x, Remote) for x in given)
        if mixed and name != "copy_" and not (name == "index" and isinstance(args[0], Remote)):
            raise RuntimeError(f"{name} was given tensors on two devices")
        if kwargs.get("device") is not None:
            remote, kwargs["device"] = kwargs["device"].type == DEVICE.type, CPU
        held, options = tree_map_only(Remote, lambda x: x.held, (args, kwargs))
        result = func(*held, **options)
        if func._schema.is_mutable and torch.Tag.inplace_view not in func.tags:
            return kwargs.get("out", args[0])
        if not remote:
            return result
        result = tree_map_only(torch.Tensor, Remote, self.fault(name, result))
        return return_and_correct_aliasing(func, args, kwargs, result)


class _Functions(TorchFunctionMode):
    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if getattr(func, "__self__", None) is torch.Tensor.is_meta:
            return False
        if func in (torch.Tensor.tolist, torch.Tensor.numpy) and isinstance(args[0], Remote):
            if func is torch.Tensor.numpy and not kwargs.get("force"):
                raise TypeError("numpy() needs a tensor on the CPU")
            return func(args[0].cpu(), **kwargs)
        if func is torch.Tensor.new_tensor:
            func, args, kwargs = (
                torch.tensor,
                args[1:],
                {"dtype": args[0].dtype, "device": args[0].device} | kwargs,
            )
        if func in (torch.tensor, torch.as_tensor) and not isinstance(args[0], torch.Tensor):
            return func(*args, **kwargs | {"device": CPU}).to(kwargs.get("device", CPU))
        if func is torch.Tensor.__getitem__ and isinstance(args[1], list | tuple):
            parts = args[1] if isinstance(args[1], tuple) else (args[1],)
            args = args[0], tuple(torch.tensor(x) if isinstance(x, list) else x for x in parts)
        return func(*args, **kwargs)


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        made = super().__new__(cls)
        made.claimed = torch.device(device)
        return made

    def __init__(self, device="cpu"):
        super().__init__()

    device = property(lambda self: self.claimed)


@contextmanager
def accelerator(fault=lambda name, result: result):
    """Make "meta" the machine's accelerator. `fault` may change each operator's result on it."""
    calls = {
        "current_accelerator": lambda check_available=False: DEVICE,
        "device_count": lambda: 1,
        "synchronize": mock.Mock(),
    }
    with (
        mock.patch.multiple(torch.accelerator, **calls),
        mock.patch("torch.Generator", _Generator),
        mock.patch.dict("sblnet.core.tensors._kept", clear=True),
        _Functions(),
        _Operators(fault),
    ):
        yield calls["synchronize"]
