"""The choice between a compiled kernel and its torch twin. Importing this loads no numba."""

from typing import Literal, get_args

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from sblnet.core.names import check_name
from sblnet.core.tensors import has_values

Backend = Literal["auto", "torch"]
"""`auto` takes the compiled kernel wherever one applies; `torch` never does."""


def check_backend(backend: Backend) -> Backend:
    """Return `backend`, or raise a ValueError if there is no such backend."""
    return check_name("backend", backend, get_args(Backend))


def use_kernel(backend: Backend, *tensors: Tensor) -> bool:
    """Whether a kernel may run: on plain CPU tensors, when no derivative is wanted."""
    return check_backend(backend) == "auto" and all(
        has_values(x) and x.is_cpu and not _differentiated(x) for x in tensors
    )


def is_kernel_size(size: int, least: int = 4) -> bool:
    """Whether the kernels' FFT takes this size: a power of two, from `least` up."""
    return size >= least and size & (size - 1) == 0


def _differentiated(x: Tensor) -> bool:
    """Whether autograd is following `x`, in reverse or in forward mode."""
    return (x.requires_grad and torch.is_grad_enabled()) or unpack_dual(x).tangent is not None
