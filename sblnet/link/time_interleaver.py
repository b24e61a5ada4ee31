"""Time-domain interleaved OFDM: the samples of a frame are shuffled before the prefix is added."""

from functools import lru_cache

import torch
from torch import Tensor

from sblnet.core.draws import product
from sblnet.core.limits import check_matrix
from sblnet.core.seeds import plain_generator
from sblnet.core.tensors import matmul, power, to_samples, to_tones


def deinterleave(samples: Tensor) -> Tensor:
    """Undo the transmitter's shuffle, a fixed permutation of the samples [..., symbols, N]."""
    flat = samples.flatten(-2)
    order = _order(flat.shape[-1], samples.device)
    return flat.gather(-1, order.expand(flat.shape)).view(samples.shape)


def equalise(windows: Tensor, h: Tensor) -> Tensor:
    """Undo the channel `h` [..., 1, N] on every bin of the FFT `windows` [..., symbols, N]."""
    samples = to_samples(product(to_tones(windows), _inverse(h)))
    return samples if windows.is_complex() else samples.real


def equalised_variance(variance: Tensor, h: Tensor) -> Tensor:
    """What `equalise` makes of the `variance` [..., symbols, N] of independent samples."""
    check_matrix("time_interleave", h.shape[-1], h.shape[-1])
    spread = power(to_samples(_inverse(h))) / h.shape[-1]
    # A sum of positive terms: by FFT, rounding from a strong impulse would swamp quiet samples.
    lags = torch.arange(h.shape[-1], device=h.device)
    return matmul(variance, spread[..., 0, :][..., lags - lags[:, None]])


def _inverse(h: Tensor) -> Tensor:
    return h.conj() * power(h).reciprocal()


@lru_cache(maxsize=8)
def _order(count: int, device: torch.device) -> Tensor:
    with torch.inference_mode(False):  # Training may use it later.
        shuffle = torch.randperm(count, generator=plain_generator("time interleaver", 0))
        return shuffle.argsort().to(device)
