"""Bursts that last for whole symbols. They cannot be predicted, only turned down."""

from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl import background
from sblnet.sbl.background import Background

ROUNDS = 6
USUAL_SHARE = 0.35  # This quantile of the symbols' levels is that of a symbol with no burst.
LEAST_EVIDENCE = 12.0  # In nats, for a burst in a symbol.
EDGE = 4  # The tones on each side of the band's edges that are compared.
CLIFF = 8.0  # What falls by more than this factor across the edges is the signal, and no burst.


def burst_variance(
    residual: Tensor, occupied: Tensor, real: bool, margin: int = 0
) -> tuple[Tensor, Tensor]:
    """The variance of each tone without bursts [frames, 1, N], and theirs [frames, symbols, N].

    `residual` is the tones less their pulses, of which `occupied` [N] carry a steady signal. The
    first and last `margin` symbols may be without it, and nothing is learned from them.
    """
    energy, floor = power(residual), background.least_variance(residual)
    within = slice(margin, energy.shape[1] - margin)
    fitted = background.start(energy[:, within], floor)
    for _ in range(ROUNDS):
        fitted, _ = background.refit(fitted, energy[:, within], 0.0, floor)
    usual = fitted.level.kthvalue(1 + int(USUAL_SHARE * fitted.level.shape[1]), 1, True).values
    quiet, spectrum = fitted.steady + usual * fitted.spectrum, fitted.spectrum
    level = (energy / spectrum).mean(-1, keepdim=True)
    for _ in range(ROUNDS):
        level = background.refit_level(Background(quiet, level, spectrum), energy, 0.0)
    burst = level * spectrum
    evidence = energy / quiet * (burst / (quiet + burst)) - (burst / quiet).log1p()
    evidence = (evidence * occupied).sum(-1, keepdim=True) * (0.5 if real else 1.0)

    hit = evidence > LEAST_EVIDENCE

    share = background.around(occupied.to(energy.dtype)[None, None], EDGE)
    inner, outer = occupied & (share < 1 - 1e-3), ~occupied & (share > 1e-3)
    excess = ((energy - quiet) * hit)[:, within].sum(1, keepdim=True)
    inside, outside = (background.median(excess, edge) for edge in (inner, outer))
    return quiet, burst * (hit & (inside > 0) & (inside < CLIFF * outside))
