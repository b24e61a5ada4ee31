"""The channel and the clock offset of each frame, refined from soft decisions.

Tone k of a symbol at time t is z = h·exp(jωεt)·x + noise, where ω is the tone's frequency, ε the
clock offset, and x is 1 where the symbol is known and a PSK point elsewhere.
"""

import numpy as np
import torch
from torch import Tensor

from sblnet.core.tensors import constant, power
from sblnet.modem.bands import FFT_SIZE

CLOCK_SPREAD = 100e-6
"""The standard deviation of the clock offset before anything is seen."""

_DELAY_SPREAD = 5.0  # Samples in which the power of echoes is expected to fall by a factor e.
_ROUGHNESS = 1e-3  # The share of the channel's power that need not be smooth from tone to tone.
_LEAST_INFORMATION = 0.02  # What unknown points may leave of a stretch's information.


class Tracker:
    """Estimates for a batch of frames. Each method takes the indices of those that it is given.

    Args:
        bins: of the tones.
        times: of each symbol in samples, [symbols].
        unknown: whether x is a PSK point, [symbols, tones]. The first symbols are known.
        order: the number of PSK points.
        clock: a first guess at each frame's offset, [frames].

    Attributes:
        channel: h at the middle of the known symbols, [frames, tones].
        clock: ε, [frames]. It is positive if the sender's clock is the faster.
        response: h·exp(jωεt), [frames, symbols, tones], as of the last `fit_channel`.
    """

    def __init__(
        self, bins: np.ndarray, times: np.ndarray, unknown: np.ndarray, order: int, clock: Tensor
    ) -> None:
        known = int(np.flatnonzero(np.r_[unknown.any(1), True])[0])
        # The clock is followed over stretches that double, each within reach of those before it.
        self._ends = [known]
        while self._ends[-1] < len(times):
            self._ends.append(2 * self._ends[-1])
        frequency = 2 * np.pi * bins / FFT_SIZE
        time = (times - times[:known].mean()) * CLOCK_SPREAD
        self._frequency = constant(frequency, clock, torch.float32)
        self._basis = constant(np.c_[np.ones_like(time), time], clock, torch.float32)
        gaps = _DELAY_SPREAD * (frequency - frequency[:, None])
        self._coherence = constant(1 / (1 + gaps**2) + _ROUGHNESS * np.eye(len(bins)), clock)
        angles = 2 * np.pi * np.arange(order)[:, None, None, None] / order
        self._cos, self._sin = constant(np.array([np.cos(angles), np.sin(angles)]), clock).float()
        self._excluded = constant(np.where((angles == 0) | unknown, 0, -1e30), clock).float()
        self.clock = clock.float()
        self.channel = clock.new_zeros(len(clock), len(bins), dtype=torch.complex64)
        self.response = self.channel[:, None].repeat(1, len(times), 1)

    def fit_channel(self, frames: Tensor, z: Tensor, precision: Tensor, mean: Tensor) -> Tensor:
        """Estimate h by LMMSE, with every point as a pilot so far as it is known.

        Args:
            z, precision: the tones and the inverse of their noise's variance.
            mean: that of x, from all but its own tone. Like those, [frames, symbols, tones].

        Returns:
            The new `response`.
        """
        delay = self.clock[frames, None] / CLOCK_SPREAD * self._basis[:, 1]
        drift, sureness = _unit(delay[..., None] * self._frequency), power(mean)
        self_noise = power(self.channel[frames, None]) * (1 - sureness).relu()
        weight = precision / (1 + precision * self_noise)
        seen = (z * (drift * mean).conj() * weight).sum(1).to(torch.complex128)
        information = (sureness * weight).sum(1).double()
        alone = seen / information
        covariance = power(alone).mean(1)[:, None, None] * self._coherence
        system = covariance + torch.diag_embed(information.reciprocal())
        solved, _ = torch.linalg.solve_ex(system, torch.view_as_real(alone))
        channel = torch.view_as_complex(covariance @ solved).to(z.dtype)
        self.channel[frames] = channel
        self.response[frames] = response = channel[:, None] * drift
        return response

    def fit_clock(self, frames: Tensor, z: Tensor, precision: Tensor) -> None:
        """Estimate ε by a Kalman filter over the delay of each symbol.

        It takes no priors for the points: a decoder that has followed a slip would confirm it.
        """
        matched = 2 * z * self.channel[frames, None].conj() * precision
        # What each symbol would tell of its delay if its points were known.
        complete = (2 * power(self.channel[frames, None]) * precision) @ self._frequency.square()
        # The state is a delay in samples and ε/CLOCK_SPREAD. Both have a prior variance of 1.
        state = torch.stack([0 * self.clock[frames], self.clock[frames] / CLOCK_SPREAD], 1).double()
        information = torch.eye(2, dtype=state.dtype, device=state.device)
        evidence = torch.zeros_like(state)
        for first, last in zip([0, *self._ends], self._ends, strict=False):
            rows, basis = slice(first, last), self._basis[first:last].double()
            delay = state @ basis.T
            turned = matched[:, rows] * _unit(-delay.float()[..., None] * self._frequency)
            score, curvature = self._derivatives(turned, rows)
            total = complete[:, rows].sum(1, keepdim=True) + 1e-30
            weight = complete[:, rows] * (curvature / total).clamp(_LEAST_INFORMATION, 1)
            information = information + (basis.T * weight[:, None]) @ basis
            evidence = evidence + (score + weight * delay) @ basis
            state, _ = torch.linalg.solve_ex(information, evidence)
        self.clock[frames] = (state[:, 1].float().clamp(-10, 10)) * CLOCK_SPREAD

    def _derivatives(self, matched: Tensor, rows: slice) -> tuple[Tensor, Tensor]:
        """The log likelihood's slope by each symbol's delay, and its curvature over them all."""
        along = matched.real * self._cos + matched.imag * self._sin
        across = matched.imag * self._cos - matched.real * self._sin
        chances = (along + self._excluded[:, :, rows]).softmax(0)
        slope = (chances * across).sum(0)
        observed = (chances * (along - (across - slope).square())).sum(0)
        # The two agree on average. The larger keeps a step short where the variance is wrong.
        curvatures = torch.stack([observed, slope.square()]) @ self._frequency.square()
        return slope @ self._frequency, curvatures.sum(2, keepdim=True).amax(0)


def _unit(angle: Tensor) -> Tensor:
    return torch.complex(angle.cos(), angle.sin())
