"""One round of sequential SBL on damped sinusoids: add the likeliest, and refit them all."""

import math
from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from sblnet.core.tensors import constant, power
from sblnet.kernels.backend import is_kernel_size

ADD_EVIDENCE, KEEP_EVIDENCE = 11.0, 7.0  # In nats: what a pulse needs to enter, and to stay.
SURE_EVIDENCE = 20.0  # The search seldom finds as much by chance.
MOST_LEVERAGE = 0.9
SAMPLES_A_PULSE, MOST_PULSES = 24, 24  # The room for pulses in a symbol.
SAMPLES_A_SEARCH = 128  # A round adds at most one pulse for so many samples.
APART = 24  # Samples between two pulses that one round adds; a nearer one may be the other's tail.
DECAYS = (1.5, 4.5, 14.0)  # Of the matched filters, in samples. The fit goes on from there.
FILTERS_A_SAMPLE = 3.3  # Of decay. Halfway between two filters, 18 % of the energy is missed.
SLOWEST, FASTEST = 0.005, 3.0  # The range of 1/decay. The fastest is an impulse.
# A step's prior deviation: for s, this share of 1/decay up to a limit, and for t, in samples.
POLE_STEP, POLE_STEP_LIMIT, ONSET_STEP = 0.4, 0.7, 0.7
LONGEST_STEP = 2.0  # In those deviations; the linear model holds no further.
JITTER = 1e-5  # On the diagonal, so that float32 can factorise two pulses that are alike.
UNKNOWNS = 5  # Of a pulse: two each for c and s, and t.


class Pulses(NamedTuple):
    """The pulses of each symbol, [frames, symbols, room] each.

    Attributes:
        pole: s = −1/decay + j·frequency, in 1/sample and radians a sample.
        onset: t, in samples from the window's first.
        amplitude: c, complex.
        evidence: the log likelihood that would be lost without the pulse. Under `KEEP_EVIDENCE`,
            its place is free.
    """

    pole: Tensor
    onset: Tensor
    amplitude: Tensor
    evidence: Tensor

    @property
    def kept(self) -> Tensor:
        """Whether each place holds a pulse."""
        return self.evidence > KEEP_EVIDENCE

    @property
    def cost(self) -> Tensor:
        """The nats [frames, symbols, 1] of their evidence that may be owed to chance."""
        return ((SURE_EVIDENCE - self.evidence).relu() * self.kept).sum(-1, keepdim=True)


class Measurement(NamedTuple):
    """The measurement model: how pulses are seen on the tones.

    Attributes:
        response: that which they all pass through, complex [frames, 1, N].
        weight: 1/variance of all else on each tone, [frames, symbols, N].
        real: whether the signal is real.
        compiled: whether the CPU kernels may run.
    """

    response: Tensor
    weight: Tensor
    real: bool
    compiled: bool


class Fit(NamedTuple):
    """Pulses, and what they add to the tones [frames, symbols, N].

    Attributes:
        mean: their posterior mean, the response included.
        leverage: the share of that which is the tone's own value; None unless asked for.
    """

    pulses: Pulses
    mean: Tensor
    leverage: Tensor | None

    def extrinsic(self, y: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The pulses on each tone of `y` as the others predict them, and the error's variance.

        `variance` is that of all else, as it was in the fit.
        """
        assert self.leverage is not None
        leverage = self.leverage.clamp(max=MOST_LEVERAGE)
        odds = leverage / (1 - leverage)
        return self.mean - (y - self.mean) * odds, variance * odds


def has_kernel(size: int) -> bool:
    """Whether the CPU kernels take symbols of so many samples."""
    return is_kernel_size(size, least=8)


def no_pulses(y: Tensor) -> Pulses:
    """Free places for the pulses of tones `y` [frames, symbols, N]."""
    room = min(max(y.shape[-1] // SAMPLES_A_PULSE, 2), MOST_PULSES)
    zero = y.new_zeros(*y.shape[:2], room)
    return Pulses(zero - FASTEST, zero.real, zero, zero.real)


def additions(size: int) -> int:
    """How many pulses a round may add to a symbol of so many samples."""
    return min(max(size // SAMPLES_A_SEARCH, 1), MOST_PULSES // 4)


def poles(real: bool) -> tuple[complex, ...]:
    """Those of the matched filters. The first is an impulse, which rivals the others."""
    band, found = math.pi if real else 2 * math.pi, [complex(-FASTEST)]
    for decay in DECAYS:
        count = round(FILTERS_A_SAMPLE * decay * band / (2 * math.pi))
        found += [complex(-1 / decay, (k + 0.5) / count * band) for k in range(count)]
    return tuple(found)


def search(pulses: Pulses, residual: Tensor, seen: Measurement) -> Pulses:
    """Give the weakest places to the pulses that the `residual` [frames, symbols, N] shows best."""
    size = residual.shape[-1]
    if seen.compiled:
        from sblnet.kernels.pulses import match

        table, _, norms = _kept_filters(size, residual.dtype, seen.real)
        evidence, onset, which, amplitude = match(
            residual, seen.weight, seen.response, table.exp(), norms, additions(size), APART
        )
    else:
        table, filters, norms = _filters(residual, seen.real)
        evidence, onset, which, amplitude = _match(residual, seen, filters, norms)
    evidence = evidence * (evidence > ADD_EVIDENCE)
    found = Pulses(table[which], onset, amplitude * (1 + seen.real), evidence)
    joined = Pulses(*[torch.cat(pair, -1) for pair in zip(pulses, found, strict=True)])
    strongest = joined.evidence.topk(pulses.evidence.shape[-1]).indices
    return Pulses(*[x.gather(-1, strongest) for x in joined])


def refit(pulses: Pulses, y: Tensor, seen: Measurement, leverage: bool = False) -> Fit:
    """One Gauss-Newton step on all the unknowns of each symbol's pulses in tones `y`.

    As in SBL, an amplitude's prior variance is about its own power.
    """
    size, (pole, onset, amplitude, _) = y.shape[-1], pulses
    pole_step = POLE_STEP * (-pole.real).clamp(max=POLE_STEP_LIMIT)
    # Each unknown is counted in its own prior deviations.
    amplitude = amplitude * pulses.kept
    strength = amplitude.abs()
    factors = torch.stack([strength + 0j, amplitude * pole_step, amplitude * ONSET_STEP], -1)
    solve = _solve
    if seen.compiled:
        from sblnet.kernels.pulses import solve
    step, variance, mean, share = solve(
        pole,
        onset,
        factors * size**-0.5,
        y,
        seen.weight,
        seen.response,
        seen.real,
        JITTER,
        leverage,
    )
    evidence = (step.square() / variance)[..., :2].sum(-1) / 2
    amplitude = torch.complex(step[..., 0], step[..., 1]) * strength
    rate, frequency, delay = step[..., 2:].clamp(-LONGEST_STEP, LONGEST_STEP).unbind(-1)
    rate = (pole.real + pole_step * rate).clamp(-FASTEST, -SLOWEST)
    pole = torch.complex(rate, pole.imag + pole_step * frequency)
    onset = (onset + ONSET_STEP * delay).clamp(0, size - 1)
    return Fit(Pulses(pole, onset, amplitude, evidence), mean, share)


def _filters(like: Tensor, real: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The matched filters' poles [P], spectra [P, N] and energies on each tone [3, P, N]."""
    table = constant(poles(real), like, like.dtype)
    filters = (1 - (table[:, None] - 1j * _radians(like)).exp()).reciprocal()
    filters = filters * like.shape[-1] ** -0.5
    # A real pulse also meets its image, which adds this to its energy at the worst phase.
    image = filters * filters.flip(-1).roll(1, -1) * real
    return table, filters, torch.stack([power(filters), image.real, image.imag])


@lru_cache(maxsize=8)
def _kept_filters(size: int, dtype: torch.dtype, real: bool) -> tuple[Tensor, Tensor, Tensor]:
    with torch.inference_mode(False):
        return _filters(torch.empty(size, dtype=dtype, device="cpu"), real)


def _match(
    residual: Tensor, seen: Measurement, filters: Tensor, norms: Tensor
) -> tuple[Tensor, ...]:
    """The evidence, onset, filter and amplitude of the best peaks, [frames, symbols, additions]."""
    size, gain = residual.shape[-1], power(seen.response) * seen.weight
    energy, *image = (gain @ norms.flatten(0, 1).T).chunk(3, -1)
    energy = energy + torch.hypot(*image)
    spectra = (residual * seen.weight * seen.response.conj())[:, :, None] * filters.conj()
    matched = torch.fft.ifft(spectra, norm="forward")
    evidence, which = (power(matched) / energy[..., None]).max(2)
    peaks = evidence >= max_pool1d(evidence, 2 * APART + 1, 1, APART)
    evidence, onset = (evidence * peaks).topk(additions(size))
    which = which.gather(-1, onset)
    amplitude = matched.flatten(2).gather(-1, which * size + onset) / energy.gather(-1, which)
    return evidence, onset.to(evidence.dtype), which, amplitude


def _solve(
    pole: Tensor,
    onset: Tensor,
    factors: Tensor,
    y: Tensor,
    weight: Tensor,
    response: Tensor,
    real: bool,
    jitter: float,
    leverage: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    """Ridge regression of `y` on the pulses and their derivatives, each times its factor.

    Returns the posterior mean and variance of the unknowns [frames, symbols, room, UNKNOWNS], the
    fitted tones, and their leverage if it is asked for.
    """
    size = y.shape[-1]
    bins = size // 2 + 1 if real else size
    radians = _radians(y)[:bins].abs() if real else _radians(y)
    columns = _columns(pole, onset, factors, radians, size)
    if real:
        columns = (columns + _columns(pole, onset, factors, -radians, size).conj()) / 2
    columns = columns * response[:, :, None, :bins]

    # A real signal's tones at 0 and N/2 have no image, and so half the information.
    halved = (2 * torch.arange(bins, device=y.device) % size == 0) & real
    root = (weight[..., :bins] * torch.where(halved, 1, 2)).sqrt()
    design = torch.view_as_real(columns * root[:, :, None]).flatten(-2)
    gram = design @ design.mT
    gram = gram + torch.diag_embed(1 + jitter * gram.diagonal(0, -2, -1))
    identity = torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
    inverse = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(gram).L, identity, upper=False)
    matched = design @ torch.view_as_real(y[..., :bins] * root).flatten(-2)[..., None]
    step = (inverse @ matched).mT @ inverse
    mean, share = _whole((step.to(y.dtype) @ columns)[:, :, 0], size), None
    if leverage:
        share = _whole((inverse @ design).square().sum(2).unflatten(-1, (bins, 2)).mean(-1), size)
    step, variance = (
        x.unflatten(-1, (-1, UNKNOWNS)) for x in (step[:, :, 0], power(inverse).sum(2))
    )
    return step, variance, mean, share


def _columns(pole: Tensor, onset: Tensor, factors: Tensor, radians: Tensor, size: int) -> Tensor:
    """The DFT's derivative in each unknown of each pulse, [frames, symbols, room·UNKNOWNS, bins].

    A pulse is cut off at the window's end, and an onset between samples is band-limited.
    """
    pole, length = pole[..., None], size - onset[..., None]
    ratio = pole.exp() * (-1j * radians).exp()
    resonance = (1 - ratio).reciprocal()
    head, tail = (-1j * radians * onset[..., None]).exp(), (pole * length).exp()
    pulse = (head - tail) * resonance
    by_pole = (pulse * ratio - length * tail) * resonance
    by_onset = (pole * tail - 1j * radians * head) * resonance
    a, b, c = (torch.stack([pulse, by_pole, by_onset], -2) * factors[..., None]).unbind(-2)
    return torch.stack([a, 1j * a, b, 1j * b, c], -2).flatten(2, 3)


def _radians(like: Tensor) -> Tensor:
    """The frequency [N] of each tone, from −π to π radians a sample."""
    return torch.fft.fftfreq(
        like.shape[-1], 1 / math.tau, dtype=like.real.dtype, device=like.device
    )


def _whole(tones: Tensor, size: int) -> Tensor:
    """A real signal's tones up to N/2 with their images, and others as they are."""
    if tones.shape[-1] == size:
        return tones
    return torch.cat([tones, tones[..., 1 : (size + 1) // 2].flip(-1).conj()], -1)
