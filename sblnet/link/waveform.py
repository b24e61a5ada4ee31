"""Between tones and the sampled waveform.

A symbol is its cyclic prefix and N samples. Its first and last `overlap` samples are tapered by a
raised cosine and added to its neighbours', so the FFT window is taken `overlap` samples early.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.tensors import to_samples, to_tones
from sblnet.link.ofdm import Ofdm

NOMINAL_SYMBOL = 231.7e-6
"""Seconds from one symbol to the next, for a layout that has no sample rate."""


def sample_rate(ofdm: Ofdm) -> float:
    """Hz: the layout's own, or else that which makes its symbols last `NOMINAL_SYMBOL`."""
    return ofdm.sample_rate or ofdm.symbol_pitch / NOMINAL_SYMBOL


def usable_prefix(ofdm: Ofdm) -> int:
    """The longest echo, in samples, that leaves symbols apart: the prefix less both tapers."""
    return ofdm.cyclic_prefix - 2 * ofdm.overlap


def modulate(ofdm: Ofdm, tones: Tensor) -> Tensor:
    """Tones [..., symbols, N] to samples [..., symbols · pitch + overlap], real if `ofdm` is."""
    if tones.ndim < 2 or tones.shape[-1] != ofdm.fft_size:
        raise ValueError(
            f"tones must have shape [..., symbols, {ofdm.fft_size}], not {list(tones.shape)}"
        )
    body = to_samples(tones).real if ofdm.real else to_samples(tones)
    symbols = torch.cat([body[..., ofdm.fft_size - ofdm.cyclic_prefix :], body], -1)
    overlap, pitch = ofdm.overlap, ofdm.symbol_pitch
    if not overlap:
        return symbols.flatten(-2)
    steps = torch.arange(overlap, dtype=body.real.dtype, device=body.device) + 0.5
    rise = (math.pi / 2 * steps / overlap).sin().square()
    heads = symbols[..., :pitch] * pad(rise, (0, pitch - overlap), value=1)
    tails = pad(symbols[..., pitch:] * (1 - rise), (0, pitch - overlap, 1, 0))
    return (pad(heads, (0, 0, 0, 1)) + tails).flatten(-2)[..., : overlap - pitch]


def windows(ofdm: Ofdm, samples: Tensor, symbols: int) -> Tensor:
    """The FFT windows [..., symbols, N] of samples [..., L] that start with a symbol's prefix.

    Each is rotated to undo its early start, so that it lines up with the transmitted symbol.
    """
    needed = symbols * ofdm.symbol_pitch
    if symbols < 0 or samples.ndim < 1 or samples.shape[-1] < needed:
        raise ValueError(
            f"{symbols} symbols need samples of shape [..., {needed} or more], "
            f"not {list(samples.shape)}"
        )
    taken = samples[..., :needed].unflatten(-1, (symbols, ofdm.symbol_pitch))[..., -ofdm.fft_size :]
    return taken.roll(-ofdm.overlap, -1) if ofdm.overlap else taken


def window_turn(ofdm: Ofdm, like: Tensor) -> Tensor:
    """The factor [N] on tones that undoes the rotation of `windows`, typed like the complex `like`.

    The samples of the turned tones are in the order of time, which matters to pulses that ring.
    """
    bins = torch.arange(ofdm.fft_size, dtype=like.real.dtype, device=like.device)
    return torch.polar(torch.ones_like(bins), bins * (-math.tau * ofdm.overlap / ofdm.fft_size))


def demodulate(ofdm: Ofdm, samples: Tensor, symbols: int) -> Tensor:
    """Samples [..., L] that start with a symbol's prefix, to tones [..., symbols, N]."""
    return to_tones(windows(ofdm, samples, symbols))


def preamble(ofdm: Ofdm, like: Tensor) -> Tensor:
    """The preamble's samples: `ofdm.reference` repeated with no prefix, a part window last.

    They have the precision and device of the complex `like`, and are real if `ofdm` is.
    """
    body = to_samples(ofdm.reference(like))
    length = round(ofdm.preamble_symbols * ofdm.fft_size)
    return (body.real if ofdm.real else body).repeat(math.ceil(ofdm.preamble_symbols))[:length]
