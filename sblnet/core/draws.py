"""Random tensors on the device of their generator, the same on any number of threads."""

import math

import torch
from torch import Tensor


def on(generator: torch.Generator) -> Tensor:
    """An empty tensor on the device of `generator`, for `constant` to follow."""
    return torch.empty(0, device=generator.device)


def normal(shape: tuple[int, ...], generator: torch.Generator, dtype: torch.dtype) -> Tensor:
    """Gaussian values of unit power; circular if `dtype` is complex."""
    return torch.randn(shape, generator=generator, dtype=dtype, device=generator.device)


def uniform(shape: tuple[int, ...], generator: torch.Generator, dtype: torch.dtype) -> Tensor:
    """Values in [0, 1), at the precision of `dtype`."""
    return torch.rand(shape, generator=generator, dtype=dtype.to_real(), device=generator.device)


def bits(frames: int, count: int, generator: torch.Generator) -> Tensor:
    """Fair bits, uint8 [frames, count]."""
    device = generator.device
    # One draw and one look-up give eight bits, each in a byte of a 64-bit word.
    table = (torch.arange(256, device=device)[:, None] >> torch.arange(8, device=device)) & 1
    words = table.to(torch.uint8).view(torch.int64)[:, 0]
    picks = torch.randint(256, (-(-frames * count // 8),), generator=generator, device=device)
    return words.index_select(0, picks).view(torch.uint8)[: frames * count].view(frames, count)


def phasor(turns: Tensor, dtype: torch.dtype) -> Tensor:
    """exp(j2π·turns), at the precision of `dtype`. Long runs need `turns` in float64."""
    angle = (2 * math.pi * turns.frac()).to(dtype.to_real())
    return torch.complex(angle.cos(), angle.sin())


def product(a: Tensor, b: Tensor) -> Tensor:
    """a·b for a complex `b`, which should be the smaller.

    torch rounds a complex product one way in vector code and another in the remainder of each
    thread's share. With a factor that is purely real or imaginary, the two agree.
    """
    return (a * b.real).add_(a * (1j * b.imag))
