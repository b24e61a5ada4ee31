"""The covariance of noise in FFT windows, given its hidden state, for an oracle to be told.

All of a run's would not fit in memory. So a draw keeps one of these functions, with its state
filled in, as a `Covariance`.
"""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

Covariance = Callable[[Tensor, Tensor], Tensor]
"""From the `frame` [W] and the sample `times` [W, N] of W windows, E[n·nᴴ] as [W, N, N].

It is in double precision. For real noise, its real part is meant.
"""


def of_white(variance: Tensor, frame: Tensor, times: Tensor) -> Tensor:
    """Of independent samples with a `variance` [frames, samples]."""
    return variance[frame[:, None], times].double().diag_embed()


def of_pulses(
    background: float, first: Tensor, shapes: Tensor, frame: Tensor, times: Tensor
) -> Tensor:
    """Of pulses with independent amplitudes of unit power, on a white `background`.

    Args:
        first: the sample at which each pulse begins, [frames, pulses].
        shapes: [frames, pulses, taps].
    """
    first, taps = first[frame], shapes.shape[-1]
    inside = (first > times.amin(1, keepdim=True) - taps) & (first <= times.amax(1, keepdim=True))
    pulse = inside.byte().topk(int(inside.sum(1).max())).indices
    lag = times[:, None] - first.gather(1, pulse)[..., None]
    rows = shapes[frame[:, None, None], pulse[..., None], lag.clamp(0, taps - 1)]
    rows = (rows * ((lag >= 0) & (lag < taps))).to(torch.complex128)
    covariance = rows.mT @ rows.conj()
    covariance.diagonal(dim1=1, dim2=2).add_(background)
    return covariance


def of_strikes(
    background: float, struck: Tensor, taps: Tensor, frame: Tensor, times: Tensor
) -> Tensor:
    """Of pulses of one shape [frames or 1, T] that begin where `struck` [frames, T − 1 + L]."""
    count = struck.shape[1]
    places = torch.arange(count, device=struck.device) - (taps.shape[-1] - 1)
    shapes = taps.view(-1, 1, taps.shape[-1]).expand(len(struck), count, -1)
    return of_pulses(background, places.where(struck, count), shapes, frame, times)


def of_bursts(
    white: Tensor, gate: Tensor, frequency: Tensor, decay: Tensor, frame: Tensor, times: Tensor
) -> Tensor:
    """Of an equal mix of one-pole resonances [frames, sources], times a `gate`, plus white noise.

    Args:
        white: the variance of the white part, [frames, samples].
        gate: the amplitude of the coloured part, likewise.
    """
    size = times.shape[1]
    lags = torch.arange(1 - size, size, device=times.device)
    envelope = (-1 / decay[frame, :, None]).exp() ** lags.abs()
    correlation = torch.polar(envelope, 2 * math.pi * frequency[frame, :, None] * lags).mean(1)
    # Every window's samples are in the same order, so one table of lags serves them all.
    covariance = correlation[:, times[0, :, None] - times[0] + size - 1]
    gate = gate[frame[:, None], times].double()
    torch.view_as_real(covariance).mul_((gate[:, :, None] * gate[:, None])[..., None])
    covariance.diagonal(dim1=1, dim2=2).add_(white[frame[:, None], times])
    return covariance


def of_sum(parts: Sequence[tuple[float, Covariance]], frame: Tensor, times: Tensor) -> Tensor:
    """Of independent `parts`, each with a gain in power."""
    first, *others = (gain * part(frame, times) for gain, part in parts)
    return sum(others, first)


def of_scaled(gain: Tensor, part: Covariance, frame: Tensor, times: Tensor) -> Tensor:
    """Of `part` with a gain [frames, 1] in power."""
    return part(frame, times).mul_(gain[frame, :, None])
