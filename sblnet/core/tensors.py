"""Tensor helpers that hold on any device, and under tracing."""

import cmath
import threading
from collections import OrderedDict
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake

_KEPT_BYTES = 2**27  # Of constants on accelerators. Those unused for longest make room.
_kept: OrderedDict[tuple[Any, ...], Tensor] = OrderedDict()
_keeping = threading.Lock()


def power(x: Tensor) -> Tensor:
    """|x|², elementwise. Unlike `abs`, it is cheap and has a gradient at zero."""
    return x.real.square().addcmul(x.imag, x.imag) if x.is_complex() else x.square()


def frame_peak(x: Tensor) -> Tensor:
    """The largest real or imaginary part [frames, 1, 1] of complex [frames, rows, N], detached."""
    return torch.view_as_real(x.detach().resolve_conj()).abs().amax((1, 2, 3))[:, None, None]


def to_tones(samples: Tensor) -> Tensor:
    """The unitary DFT along the last axis."""
    if samples.numel() == 0:  # The FFT libraries refuse an empty batch.
        return samples.to(samples.dtype.to_complex())
    return torch.fft.fft(samples, norm="ortho")


def to_samples(tones: Tensor) -> Tensor:
    """The unitary inverse DFT along the last axis."""
    return torch.fft.ifft(tones, norm="ortho") if tones.numel() else tones


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """a @ b at their own precision, also under autocast: LLRs and variances overflow float16."""
    with full_precision(a):
        return a @ b


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """A context in which autocast is off on the device of `like`."""
    kind = like.device.type
    if kind == "meta" or not torch.is_autocast_enabled(kind):
        return nullcontext()
    return torch.autocast(kind, enabled=False)


def constant(values: Any, like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """Numbers from the host (nested sequences or an array), on the device of `like`.

    An accelerator keeps them, so only the first call uploads, and later ones can be captured in a
    CUDA graph. It is for tables that recur, not for values that are new at each call.
    """
    if like.is_cpu or is_traced(like):
        return torch.tensor(values, dtype=dtype, device=like.device)
    array = np.asarray(values)
    key = (like.device, dtype, type(values), array.dtype, array.shape, array.tobytes())
    with _keeping:
        # A tensor's version counts the writes to it; one that a caller changed is uploaded anew.
        if key not in _kept or _kept[key]._version:
            with torch.inference_mode(False):  # Training may use it later.
                _kept[key] = torch.tensor(values, dtype=dtype, device=like.device)
            _kept.move_to_end(key)
            excess = sum(x.nbytes for x in _kept.values()) - _KEPT_BYTES
            while excess > 0 and len(_kept) > 1:
                excess -= _kept.popitem(last=False)[1].nbytes
        _kept.move_to_end(key)
        return _kept[key]


def is_traced(x: Tensor) -> bool:
    """Whether a compiler or an exporter is recording what is done to `x`."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or is_fake(x)


def has_values(x: Tensor) -> bool:
    """Whether `x` holds numbers that can be read: not so when traced, fake or on `meta`."""
    return not (is_traced(x) or x.is_meta)


def check_finite(name: str, x: Tensor) -> None:
    """Raise a ValueError if `x` holds NaN or infinity. This waits for the device."""
    # The sum is the quick test; it can overflow by itself, hence the second look.
    if not has_values(x) or cmath.isfinite(x.sum().item()):
        return
    if (wrong := ~x.isfinite()).any():
        first = tuple(wrong.nonzero()[0].tolist())
        raise ValueError(f"{name} holds NaN or infinite values, the first at index {first}")


def checked_bits(bits: Tensor, check: bool) -> Tensor:
    """`bits` as uint8. With `check`, their values are looked at, which waits for the device."""
    if not isinstance(bits, Tensor) or bits.ndim < 1 or bits.is_complex():
        raise TypeError("bits must be a tensor [..., k] of zeros and ones")
    if check and has_values(bits) and bits.numel():
        wrong = bits.max() > 1 if bits.dtype == torch.uint8 else ((bits != 0) & (bits != 1)).any()
        if wrong:
            raise ValueError("bits must hold only zeros and ones")
    return bits.to(torch.uint8)
