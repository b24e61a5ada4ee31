"""Telling pulses from the signal's own peaks, onsets and jumps of phase, which mimic them."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d
from scipy.special import digamma
from torch import Tensor

from sblnet.core.tensors import power, to_samples
from sblnet.sbl.background import around

CELL = 8  # Samples that are judged together.
# In cells: the spans in which power may stand out, and how far to either side a pulse is then
# believed.
SPANS = (2, 4), (8, 6)
SELECTIVITY = 0.7  # The share of its band that a signal is taken to fill after a channel.
LEAST_EVIDENCE = 12.0  # In nats, for a power above the signal's.
SEVERAL = 3  # Loud samples in two cells, which make a pulse and no mere spike.
MOST_SAMPLE = 8.0  # In nats: what one sample may add to a span, so that a spike speaks for itself.
CEILING_SYMBOLS = 4  # The signal is taken to be as loud as it gets within so many, to either side.
# The signal jumps once a symbol at most. Where this share of the eighths of eight symbols hold a
# pulse above this share of its power, they are noise however small.
CROWDED, VISIBLE = 0.6, 0.02
# But a jump passes for a run of them: more than so many of like size, within this reach.
JUMP, JUMP_REACH = 4.3, 6
# From this occupancy, a short frame or a frame's edge can be fitted as one long run of impulses.
WIDE = 1 / 3
ONSET, ONSET_REACH = 16.0, 48  # Such a run: so many of like energy, within this reach.
# Where this share of the symbols hold a long, loud pulse, the lesser ones are believed. A jump is
# unlike a ring, and a narrow signal unlike any pulse, so there fewer will do.
FREQUENT, FREQUENT_DISTINCT = 0.3, 0.03
# But not at a higher occupancy than this, where any rise in the signal's power looks like a pulse.
MOST_OCCUPANCY = 0.75
RECENT, USUAL, NEIGHBOURHOOD = 8, 32, 48  # In symbols: the spans of those shares, and of a gap.
IN_A_GAP = 0.4  # The level of a place, over the highest around it.
MOST_WEIGHT = 30.0  # Of a cell, over the signal's power: one pulse does not outweigh it alone.
# The factors by which the power on a frame's null tones must fall, for impulses and for pulses of
# some length, and that for one symbol's alone.
FALL_IMPULSES, FALL_PULSES, FALL_ALONE = 1.5, 8.0, 16.0
FEW = 0.2  # The most samples that a symbol alone is believed on, for each null tone.
ISOLATED = 0.34  # The share of their surroundings' energy that impulses have, and pulses do not.


class Masks(NamedTuple):
    """Masks [length] of where pulses are `loud` for a signal, and where they are `believed`."""

    loud: np.ndarray
    believed: np.ndarray


def explains_null_tones(y: Tensor, pulses: Tensor, occupied: Tensor) -> Tensor:
    """Whether `pulses` explain the null tones of `y` [frames, symbols, N]: [frames, symbols, 1].

    If not, what was found may be the signal's own distortion.
    """
    before, after, tiny = power(y), power(y - pulses), torch.finfo(y.dtype).tiny ** 0.5
    weight = ~occupied / (after.mean(1, keepdim=True) + tiny)
    before, after = ((x * weight).sum(-1, keepdim=True) for x in (before, after))
    typical = after.mean(1, keepdim=True)
    energy = power(to_samples(pulses))
    surroundings = around(energy, JUMP_REACH) * (2 * JUMP_REACH + 1)
    sizes = energy.sqrt()
    own, shared = (
        x.sum((1, 2), keepdim=True) for x in (sizes * energy / (surroundings + tiny), sizes)
    )
    fall = torch.where(own > ISOLATED * shared, FALL_IMPULSES, FALL_PULSES)
    # A burst that outnumbers the null tones can be fitted on them, but not rightly.
    count = sizes.sum(-1, keepdim=True).square() / (energy.sum(-1, keepdim=True) + tiny)
    alone = (before > FALL_ALONE * after.maximum(typical)) & (count < FEW * (~occupied).sum())
    return alone | (
        before.median(1, keepdim=True).values > fall * after.median(1, keepdim=True).values
    )


def beyond_the_signal(
    samples: np.ndarray,
    pulses: np.ndarray,
    plain: np.ndarray,
    rings: np.ndarray,
    pitch: int,
    occupancy: float,
) -> Masks:
    """Where the `pulses` found in `samples` [length] cannot come of symbols `pitch` apart.

    `plain` and `rings` [length] are where they explain the null tones, and where they ring. The
    signal has this `occupancy` of the band, and so has fewer independent values than samples.
    """
    length, symbol = len(samples), max(pitch // CELL, 8)
    received, found, left = (
        np.pad(abs(x) ** 2, (0, -length % CELL)).reshape(-1, CELL).T.copy()
        for x in (samples, pulses, samples - pulses)
    )
    half = 1.0 if np.iscomplexobj(samples) else 0.5
    level = uniform_filter1d(left.mean(0, float), symbol)
    wide = occupancy > WIDE
    if wide:
        level = np.maximum(level, _lasting(received, symbol, half))
    ceiling = maximum_filter1d(level, 2 * CEILING_SYMBOLS * symbol).clip(1e-30)
    spikes, long = _outliers(received / ceiling, half, SELECTIVITY * occupancy)

    def typical(cells: np.ndarray, symbols: int) -> np.ndarray:
        return uniform_filter1d(cells.astype(float), symbols * symbol)

    def by_sample(cells: np.ndarray) -> np.ndarray:
        return cells.repeat(CELL)[:length]

    # Under pulses that outweigh the signal, its jumps are the lesser risk.
    outweighed = typical((found.mean(0) / ceiling).clip(max=MOST_WEIGHT), RECENT) > 1
    loud = spikes.T.ravel()[:length] | by_sample(long | outweighed)
    # What is loud only in a gap says nothing of the pulses under the frames around it.
    long &= ceiling > IN_A_GAP * maximum_filter1d(ceiling, NEIGHBOURHOOD * symbol)
    hit = by_sample(typical(maximum_filter1d(long, symbol), USUAL))
    needed = np.where(rings | (not wide), FREQUENT_DISTINCT, FREQUENT)
    believed = (hit > needed) & (occupancy < MOST_OCCUPANCY)
    visible = maximum_filter1d(found.max(0) > VISIBLE * ceiling, symbol // 8)
    if (crowded := plain & by_sample(typical(visible, RECENT) > CROWDED) & ~believed & ~loud).any():
        believed |= crowded & ~_in_runs(abs(pulses), JUMP, JUMP_REACH)
    if wide and (believed & ~rings & ~loud).any():
        believed &= rings | ~_in_runs(abs(pulses) ** 2, ONSET, ONSET_REACH)
    return Masks(loud, loud | believed)


def _lasting(powers: np.ndarray, symbol: int, half: float) -> np.ndarray:
    """Of `powers` [CELL, cells]: that of a Gaussian signal which lasts for `symbol` cells.

    It comes from the geometric mean, which impulses barely raise.
    """
    logs = uniform_filter1d(np.log(powers + 1e-30).mean(0, float), symbol // 2)
    return np.exp(grey_opening(logs, symbol) - digamma(half)) * half


def _outliers(ratios: np.ndarray, half: float, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Of `ratios` [CELL, cells] to the signal's power: loud samples, and cells of long pulses."""

    def stands_out(ratio: np.ndarray, count: float) -> np.ndarray:
        ratio = ratio.clip(1)
        return half * count * (ratio - 1 - np.log(ratio)) > LEAST_EVIDENCE

    spikes, limited = stands_out(ratios, 1), ratios.clip(max=MOST_SAMPLE / half).mean(0)
    several = 2 * uniform_filter1d(spikes.sum(0, float), 2) > SEVERAL - 0.5
    long = maximum_filter1d(several, 2 * SPANS[0][1] + 1)
    for cells, spread in SPANS:
        span = stands_out(uniform_filter1d(limited, cells), share * cells * CELL)
        long |= maximum_filter1d(span, 2 * spread + 1)
    return spikes, long


def _in_runs(sizes: np.ndarray, count: float, reach: int) -> np.ndarray:
    """Where there are more than `count` of like size within `reach`, and as far around that."""
    sizes, span = sizes.astype(float), 2 * reach + 1
    runs = span * uniform_filter1d(sizes, span) ** 2 > count * uniform_filter1d(sizes**2, span)
    return maximum_filter1d(runs, span)
