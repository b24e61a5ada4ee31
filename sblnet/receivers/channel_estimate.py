"""A channel estimated from pilots or a preamble that impulses have hit too."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.specs import whole
from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.link.channel import frequencies
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.base import Detection, Receiver

_OUTLIER = 4.0  # A sample this many times the background's power starts to lose weight.
_POOLED = 8.0  # The symbols' worth of trust in a noise level shared by all tones.
_FLOOR = 1e-12  # Of the frame's mean power.


class EstimatedChannel(Receiver):
    """Runs `receiver` with a channel estimated from each frame, over which it must be constant.

    The pilots and the preamble give a start, with the time samples that impulses hit weighted
    down. It is smoothed over the tones as a channel whose echoes fit the prefix. Each round then
    detects the frame and fits again, with the soft decisions as further pilots.

    Args:
        receiver: any receiver that is not an oracle.
        preamble: how many leading symbols of `y` are `ofdm.reference`. The output leaves them out.
        rounds: refinements, each costing one more run of `receiver`. Differential PSK takes none,
            as its LLRs are not those of single tones.
    """

    def __init__(self, receiver: Receiver, *, preamble: int = 0, rounds: int = 2) -> None:
        if not isinstance(receiver, Receiver):
            raise TypeError(f"receiver must be a Receiver, from sblnet.receiver(): {receiver!r}")
        super().__init__(receiver.ofdm, backend=receiver.backend)
        if receiver.oracle:
            raise ValueError(f"{type(receiver).__name__} is an oracle; give it the true channel")
        self.receiver = receiver
        self.preamble = whole("preamble", preamble, 0)
        self.rounds = whole("rounds", rounds, 0)
        if not (self.preamble or self.ofdm.pilot_tones):
            raise ValueError("estimating the channel needs pilot_tones, or preamble= of 1 or more")

    def forward(self, y: Tensor, h: Tensor | None = None, **oracle: Tensor) -> Detection:
        """Detect the payload of `y` [..., preamble + symbols, N]. `h` is ignored."""
        self._check(y, oracle)
        if self.preamble and y.shape[-2] <= self.preamble:
            raise ValueError(
                f"y has {y.shape[-2]} symbols, but must hold the {self.preamble} of the preamble "
                "and then the payload"
            )
        return Detection(*(part[..., self.preamble :, :] for part in super().forward(y)))

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        parts = self.receiver(y[:, self.preamble :], self.estimate(y))
        return Detection(*(pad(part, (0, 0, self.preamble, 0)) for part in parts))

    def estimate(self, y: Tensor) -> Tensor:
        """The channel [frames, 1, N], zero on null tones, of `y` [frames, all symbols, N]."""
        ofdm, payload = self.ofdm, y[:, self.preamble :]
        lead = ofdm.reference(y).expand(len(y), self.preamble, -1)
        pilots = ofdm.pilots(y).expand(payload.shape)
        known = torch.cat([lead, pilots], 1) if ofdm.pilot_tones else lead
        h = _fit(ofdm, y[:, : known.shape[1]], known, power(known), None, steps=STEPS0)
        for _ in range(0 if ofdm.differential else self.rounds):
            llr = self.receiver(payload, h).llr.unflatten(-1, (len(ofdm.data_tones), -1))
            silent = torch.zeros_like(ofdm.data(payload))
            mean, variance = ofdm.constellation.posterior(silent, silent.real, llr)
            sent = torch.cat([lead, pilots + ofdm.place(mean, ofdm.data_tones)], 1)
            doubt = pad(ofdm.place(variance, ofdm.data_tones), (0, 0, self.preamble, 0))
            h = _fit(ofdm, y, sent, power(sent) + doubt, h, steps=STEPS1)
        return h


STEPS0 = 4
STEPS1 = 1


def _fit(
    ofdm: Ofdm, y: Tensor, sent: Tensor, energy: Tensor, h: Tensor | None, steps: int
) -> Tensor:
    """Improve `h` by reweighted least squares, given the mean and mean square of the tones sent."""
    used = torch.tensor(ofdm.used_tones, device=y.device)
    level = power(y).mean((1, 2), keepdim=True)
    floor = _FLOOR * torch.where(level > 0, level, 1)
    h = torch.zeros_like(y[:, :1]) if h is None else h
    active = energy > 0
    for _ in range(steps):
        predicted = h * sent
        error, trust = _without_impulses(y - predicted, floor)
        matched = (trust * sent.conj() * (predicted + error)).sum(1)[:, used]
        weight = (trust * energy).sum(1)[:, used]
        # Each tone's own scatter sets its noise level, so a carrier on a pilot does not mislead.
        scatter, count = (trust * active * power(error)).sum(1)[:, used], active.sum(1)[:, used]
        pooled = scatter.sum(-1, keepdim=True) / count.sum(-1, keepdim=True).clamp(min=1)
        noise = (scatter + _POOLED * pooled) / (count + _POOLED) + _FLOOR
        h = ofdm.place(_smooth(ofdm, matched / noise, weight / noise), ofdm.used_tones)[:, None]
    return h


def _without_impulses(residual: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """The tones of `residual` with outlying time samples shrunk, and each symbol's precision."""
    samples = to_samples(residual)
    strength = power(samples)
    background = strength.median(-1, keepdim=True).values / math.log(2) + floor
    kept = (_OUTLIER * background / (strength + floor)).clamp(max=1).square()
    share = kept.mean(-1, keepdim=True)
    return to_tones(samples * (kept / share)), share / background


def _smooth(ofdm: Ofdm, matched: Tensor, precision: Tensor) -> Tensor:
    """The posterior mean of h [frames, used tones], from precision·ĥ and the precision of ĥ.

    Each delay profile gives an LMMSE estimate; they are averaged by their evidence.
    """
    dtype, matched, precision = matched.dtype, matched.cdouble(), precision.double()
    tiny = torch.finfo(precision.dtype).tiny
    gain = (power(matched) / (precision + tiny)).sum(-1, True) / (precision.sum(-1, True) + tiny)
    rms = (gain + tiny).sqrt()
    estimates, evidence = [], []
    for profile in _profiles(ofdm):
        basis = torch.tensor(profile, device=matched.device)
        gram = (basis.mH * (gain * precision)[:, None]) @ basis
        factor = torch.linalg.cholesky_ex(gram + torch.eye(len(basis.T), device=gram.device)).L
        seen = (rms * matched) @ basis.conj()
        solved = torch.cholesky_solve(seen[..., None], factor)[..., 0]
        estimates.append(rms * solved @ basis.T)
        log_determinant = 2 * factor.diagonal(0, -2, -1).real.log().sum(-1)
        evidence.append((seen.conj() * solved).real.sum(-1) - log_determinant)
    return (torch.stack(evidence).softmax(0)[..., None] * torch.stack(estimates)).sum(0).to(dtype)


@lru_cache(maxsize=8)
def _profiles(ofdm: Ofdm) -> list[np.ndarray]:
    """Square roots [used tones, rank] of the covariance of h, for short to long delay spreads."""
    prefix = max(usable_prefix(ofdm), 1)
    spans = [(0.0, share * prefix) for share in (0, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)]
    spans.append((-prefix / 2 - 2, 1.5 * prefix + 2))  # For a capture whose timing is off.
    band = frequencies(ofdm)[list(ofdm.used_tones)]
    roots = []
    for first, last in spans:
        delays = np.linspace(first, last, math.ceil(1.5 * (last - first) * np.ptp(band)) + 8)
        strength = np.exp(-np.linspace(0, 3, len(delays)))
        paths = np.exp(-2j * np.pi * np.outer(band, delays)) * np.sqrt(strength / strength.sum())
        vectors, values, _ = np.linalg.svd(paths, full_matrices=False)
        roots.append((vectors * values)[:, values > 1e-4 * values[0]])
    return roots
