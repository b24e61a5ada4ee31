"""The hypotheses of the noise that blind SBL tries, and their blend."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from sblnet.core.tensors import constant, power, to_tones
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.sbl.background import LEAST_LEVEL
from sblnet.sbl.pulses import ringing
from sblnet.sbl.pulses.pursuit import ROUNDS, pursue
from sblnet.sbl.robust import impulses
from sblnet.sbl.robust.blanking import blanked
from sblnet.sbl.robust.evidence import Hypothesis, weigh
from sblnet.sbl.robust.impulses import Mode, Setting

# The first finds dense, coloured and weak impulses. The second is safe among carriers and bursts.
BOLD = Setting(10.0, 1e9, most_unseen=8.0, white_share=0.03, steady_white=True)
WARY = Setting(1.0, 5.0, most_unseen=3.0, white_share=0.3, steady_white=False)
NUDGE, NUDGED_ROUNDS = 0.6, 4  # The probe's size in deviations of a tone, and its rounds.


def remove(
    y: Tensor,
    occupied: Tensor,
    *,
    real: bool,
    iterations: int,
    ring_rounds: int = ROUNDS,
    backend: Backend = "auto",
    bold: Setting = BOLD,
    level_pull: float = LEAST_LEVEL,
    given: Sequence[Hypothesis] | None = None,
) -> Hypothesis:
    """The noise in tones `y` [frames, symbols, N], of which `occupied` [N] carry a signal.

    A window's samples are in the order of time. Where hypotheses are `given`, they are weighed
    too, and no ringing pulses are searched for. `level_pull` is that of `impulses.Mode`.
    """
    symbols, size = y.shape[1:]
    compiled = use_kernel(backend, y) and ringing.has_kernel(size)

    probe = constant(_probe(symbols, size, real), y, y.dtype) * occupied

    def white(tones: Tensor, gain: Tensor, setting: Setting) -> Hypothesis:
        state = impulses.start(tones, occupied, gain, setting)
        mode = Mode(real, True, setting.steady_white, level_pull)
        state = impulses.advance(tones, state, range(iterations), mode, compiled)
        return _hypothesis(tones, state, probe, iterations, real, compiled)

    flat = torch.ones_like(y[:, :1])
    first = white(y, flat, bold)
    if given is not None:
        return weigh(y, [first, white(y, flat, WARY), *given], occupied, real)
    found = pursue(y, real, compiled, ring_rounds)
    rest = white(y - found.mean, found.response, WARY)
    variance = rest.background + rest.uncertainty
    measurement = ringing.Measurement(found.response, variance.reciprocal(), real, compiled)
    fit = ringing.refit(found.pulses, y - rest.prediction, measurement, leverage=True)
    prediction, uncertainty = fit.extrinsic(y - rest.prediction, variance)
    both = rest._replace(
        mean=rest.mean + fit.mean,
        prediction=rest.prediction + prediction,
        uncertainty=rest.uncertainty + uncertainty,
        cost=fit.pulses.cost,
        rings=fit.pulses.kept.sum(-1, keepdim=True).to(rest.rings),
    )
    return weigh(y, [first, both, blanked(y, first, real)], occupied, real)


def _hypothesis(
    y: Tensor, state: impulses.State, probe: Tensor, done: int, real: bool, compiled: bool
) -> Hypothesis:
    gain, background = state.response, state.background.variance()
    # A fit can follow the signal itself and so flatter its own score. Stein's lemma gives that
    # bias as the fit's response to a change of the tones, which one probe measures.
    deviation = background.sqrt()
    rounds, mode = range(done, done + NUDGED_ROUNDS), Mode(real, False, False)
    nudged = impulses.advance(y + probe * (NUDGE * deviation), state, rounds, mode, compiled)
    leverage = (gain * (nudged.u - state.u) * probe.conj()).real / deviation
    leverage = leverage.sum(-1, keepdim=True) / (NUDGE * power(probe).sum(-1, keepdim=True))
    zero = torch.zeros_like(leverage)
    uncertainty, mean = power(gain) * (state.v + state.white), gain * to_tones(state.impulses)
    return Hypothesis(mean, gain * state.u, uncertainty, background, leverage, zero, zero)


@lru_cache(maxsize=16)
def _probe(symbols: int, size: int, real: bool) -> np.ndarray:
    """Fixed tones [symbols, N] of unit size and scrambled phase; Hermitian if `real`."""
    draws = np.random.default_rng(0).standard_normal((2, symbols, size))
    tones = np.fft.fft(draws[0] if real else draws[0] + 1j * draws[1])
    return tones / abs(tones)
