"""Tensor helpers that hold on any device, and under tracing."""

from typing import Any

import torch
from torch import Tensor
from torch._subclasses.fake_tensor import is_fake


def power(x: Tensor) -> Tensor:
    """|x|², elementwise. Unlike `abs`, it is cheap and has a gradient at zero."""
    return x.real.square() + x.imag.square() if x.is_complex() else x.square()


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


def constant(values: Any, like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """Numbers from the host, on the device of `like`. Unlike a plain copy, it waits for nothing."""
    return torch.tensor(values, dtype=dtype, device="cpu").to(like.device, non_blocking=True)


def has_values(x: Tensor) -> bool:
    """Whether `x` holds numbers that can be read: not so when traced, fake or on `meta`."""
    return not (torch.compiler.is_compiling() or torch.jit.is_tracing() or x.is_meta or is_fake(x))


def check_finite(name: str, x: Tensor) -> None:
    """Raise a ValueError if `x` holds NaN or infinity. This waits for the device."""
    # The sum is the quick test; it can overflow by itself, hence the second look.
    if has_values(x) and not x.sum().isfinite() and not (finite := x.isfinite()).all():
        first = tuple((~finite).nonzero()[0].tolist())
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
