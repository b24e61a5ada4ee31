"""A channel estimated from pilots or a preamble that impulses have hit too."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.limits import check_matrix
from sblnet.core.options import check_count
from sblnet.core.tensors import constant, power, to_samples, to_tones
from sblnet.link.channel import frequencies
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.base import Detection, Receiver, unchecked

_OUTLIER = 4.0  # A sample this many times the background's power starts to lose weight.
_POOLED = 8.0  # The symbols that a noise level shared by all tones counts as.
_RELIABLE = 0.05  # The variance of h, relative to |h|², under which a tone's decisions all count.
_START_STEPS = 4
# Delay profiles: the share of the prefix that each spans, and the fall of its log power over it.
_PROFILES = [(share, 3) for share in (0, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)] + [(1, 0)]
_FLOOR = 1e-12  # Of the frame's mean power.
_RANK_TOLERANCE = 1e-4  # A profile's singular values under this share of the largest are dropped.
_OVERSAMPLING, _LEAST_PATHS = 1.5, 8  # Paths to the delay that the band resolves, and some more.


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
        self.preamble = check_count("preamble", preamble, 0)
        self.rounds = check_count("rounds", rounds, 0)
        if not (self.preamble or self.ofdm.pilot_tones):
            raise ValueError("estimating the channel needs pilot_tones, or preamble= of 1 or more")

    def forward(
        self, y: Tensor, h: Tensor | None = None, *, check: bool = True, **oracle: Tensor
    ) -> Detection:
        """Detect the payload of `y` [..., preamble + symbols, N]. `h` is ignored."""
        self._check(y, oracle)
        if self.preamble and y.shape[-2] <= self.preamble:
            raise ValueError(
                f"y has {y.shape[-2]} symbols, but must hold the {self.preamble} of the preamble "
                "and then the payload"
            )
        parts = super().forward(y, check=check)
        return Detection(*(part[..., self.preamble :, :] for part in parts))

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        parts = unchecked(self.receiver, y[:, self.preamble :], self.estimate(y))
        return Detection(*(pad(part, (0, 0, self.preamble, 0)) for part in parts))

    def estimate(self, y: Tensor) -> Tensor:
        """The channel [frames, 1, N], zero on null tones, of `y` [frames, all symbols, N]."""
        ofdm, payload = self.ofdm, y[:, self.preamble :]
        lead = ofdm.reference(y).expand(len(y), self.preamble, -1)
        pilots = ofdm.pilots(y).expand(payload.shape)
        known = torch.cat([lead, pilots], 1) if ofdm.pilot_tones else lead
        energy, h = power(known), torch.zeros_like(y[:, :1])
        for _ in range(_START_STEPS):
            h, spread = _fit(ofdm, y[:, : known.shape[1]], h, known, energy, energy > 0)
        for _ in range(0 if ofdm.differential else self.rounds):
            llr = unchecked(self.receiver, payload, h).llr.unflatten(-1, (len(ofdm.data_tones), -1))
            silent = torch.zeros_like(ofdm.data(payload))
            mean, variance = ofdm.constellation.posterior(silent, silent.real, llr)
            sent = torch.cat([lead, pilots + ofdm.place(mean, ofdm.data_tones)], 1)
            variance = pad(ofdm.place(variance, ofdm.data_tones), (0, 0, self.preamble, 0))
            counted = _reliable(ofdm, h, spread) | (torch.cat([lead, pilots], 1) != 0)
            h, spread = _fit(ofdm, y, h, sent, power(sent) + variance, counted)
        return h


def _reliable(ofdm: Ofdm, h: Tensor, spread: Tensor) -> Tensor:
    """The tones [frames, 1, N] whose decisions may refine `h`: the surer half, and any sure ones.

    Where h is uncertain, a tone's decisions may all be turned by one angle, and so confirm it.
    """
    relative = spread / (power(h) + torch.finfo(spread.dtype).tiny)
    return relative <= ofdm.data(relative).median(-1, keepdim=True).values.clamp(min=_RELIABLE)


def _fit(
    ofdm: Ofdm, y: Tensor, h: Tensor, sent: Tensor, energy: Tensor, counted: Tensor
) -> tuple[Tensor, Tensor]:
    """One step of reweighted least squares from `h`: the new h and its variance [frames, 1, N].

    `sent` and `energy` are the mean and mean square of the tones of `y`, and `counted` marks those
    that take part.
    """
    used = constant(ofdm.used_tones, y)
    level = power(y).mean((1, 2), keepdim=True)
    predicted = h * sent
    error, precision = _without_impulses(y - predicted, _FLOOR * torch.where(level > 0, level, 1))

    def total(values: Tensor) -> Tensor:
        return (values * counted).sum(1)[:, used]

    matched = total(precision * sent.conj() * (predicted + error))
    weight = total(precision * energy)
    # Each tone's own scatter sets its noise level, so a carrier on a pilot does not mislead.
    scatter, count = total(precision * power(error)), counted.sum(1)[:, used]
    pooled = scatter.sum(-1, keepdim=True) / count.sum(-1, keepdim=True).clamp(min=1)
    noise = (scatter + _POOLED * pooled) / (count + _POOLED) + _FLOOR
    mean, variance = _smooth(ofdm, matched / noise, weight / noise)
    tones = ofdm.used_tones
    return ofdm.place(mean[:, None], tones), ofdm.place(variance[:, None], tones)


def _without_impulses(residual: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """The tones of `residual` with outlying time samples shrunk, and each symbol's precision."""
    samples = to_samples(residual)
    strength = power(samples)
    background = strength.median(-1, keepdim=True).values / math.log(2) + floor
    kept = (_OUTLIER * background / (strength + floor)).clamp(max=1).square()
    share = kept.mean(-1, keepdim=True)
    return to_tones(samples * (kept / share)), share / background


def _smooth(ofdm: Ofdm, matched: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    """The posterior mean and variance of h [frames, used tones], from precision·ĥ and precision.

    Each delay profile gives an LMMSE estimate; they are averaged by their evidence.
    """
    dtype, matched, precision = matched.dtype, matched.to(torch.complex128), precision.double()
    tiny = torch.finfo(precision.dtype).tiny
    gain = (power(matched) / (precision + tiny)).sum(-1, True) / (precision.sum(-1, True) + tiny)
    means, variances, evidence = [], [], []
    for profile in _profiles(ofdm):
        basis = constant(profile, matched) * (gain + tiny).sqrt()[..., None]
        gram = (basis.mH * precision[:, None]) @ basis
        factor = torch.linalg.cholesky_ex(gram + torch.eye(gram.shape[-1], device=gram.device)).L
        root = torch.linalg.solve_triangular(factor, basis.mH, upper=False)
        whitened = root @ matched[..., None]
        means.append((root.mH @ whitened)[..., 0])
        variances.append(power(root).sum(-2))
        log_determinant = 2 * factor.diagonal(0, -2, -1).real.log().sum(-1)
        evidence.append(power(whitened).sum((-2, -1)) - log_determinant)
    chances, estimates = torch.stack(evidence).softmax(0)[..., None], torch.stack(means)
    mean = (chances * estimates).sum(0)
    variance = (chances * (torch.stack(variances) + power(estimates - mean))).sum(0)
    return mean.to(dtype), variance.to(dtype.to_real())


@lru_cache(maxsize=8)
def _profiles(ofdm: Ofdm) -> list[np.ndarray]:
    """Square roots [used tones, rank] of the covariance of h, for short to long delay spreads."""
    # None goes beyond the prefix: a freer fit would bend to tones whose decisions are all wrong.
    band, roots = frequencies(ofdm)[list(ofdm.used_tones)], []
    check_matrix("the channel estimate", len(band), _path_count(band, usable_prefix(ofdm)))
    for share, fall in _PROFILES:
        last = share * max(usable_prefix(ofdm), 1)
        delays = np.linspace(0, last, _path_count(band, last))
        strength = np.exp(-np.linspace(0, fall, len(delays)))
        paths = np.exp(-2j * np.pi * np.outer(band, delays)) * np.sqrt(strength / strength.sum())
        vectors, values, _ = np.linalg.svd(paths, full_matrices=False)
        roots.append((vectors * values)[:, values > _RANK_TOLERANCE * values[0]])
    return roots


def _path_count(band: np.ndarray, last: float) -> int:
    """Paths up to a delay of `last` samples that lie closer than the `band` can resolve."""
    return math.ceil(_OVERSAMPLING * last * np.ptp(band)) + _LEAST_PATHS
