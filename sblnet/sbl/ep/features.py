"""What the learned rule sees of each symbol and of each tone.

Every feature is a ratio of powers, and every neighbourhood along frequency a share of the band, so
the weights hold for any scale and FFT size. The numbers here only bring each feature to about unit
size and keep logarithms finite. Stored weights depend on all of them, and on the order.
"""

import math

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.ep.constants import LARGEST_FEATURE, NARROW, RIDGE, TINY, WIDE
from sblnet.sbl.ep.passes import Passes
from sblnet.sbl.ep.spectrum import Fit, excess, smooth
from sblnet.sbl.ep.state import Moments, State, ToneSummary

SYMBOL_FEATURES, TONE_FEATURES = 22, 21


def layout_features(
    bits: int, real: bool, coded: bool, data_share: float, symbols: int
) -> tuple[float, ...]:
    """The features that a whole batch shares."""
    return bits / 4, float(real), float(coded), data_share, symbols**-0.5


def symbol_features(
    passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor, bits: int
) -> Tensor:
    """[frames, symbols, SYMBOL_FEATURES], once the tones have made a message of `r_variance`."""
    noise, unit = state.noise_variance, torch.ones_like(r_variance)
    variance = r_variance + noise
    signal = passes.signal_power.mean(-1, keepdim=True) + passes.floor
    levels = torch.cat([noise, state.u_variance], -1).log()
    ratios = [
        variance / noise,
        state.u_variance / noise,
        variance / (state.r_variance + noise),
        tones.precision * state.u_variance,
        tones.score_power / tones.curvature,
        0.01 + tones.change / variance,
        0.01 + signal * tones.precision,
        1.001 - tones.curvature / tones.precision,
        state.rate * unit,
    ]
    if state.samples is None:
        shares = [0 * unit] * 6
    else:
        curvature, rate, quiet_power, log_power, clustering = state.samples
        per_impulse = (rate + 0.01).reciprocal()
        shares = [curvature, 4 * rate, 4 * state.rate * unit, quiet_power / (1.1 - rate)]
        shares += [log_power * per_impulse / 4, 2 * clustering * per_impulse]
    layout = bits, passes.real, state.prior is not None, passes.data_share, passes.y.shape[1]
    features = [
        (torch.cat(ratios, -1) + TINY).log() / 2,
        (levels - levels.mean(1, keepdim=True)) / 2,
        *shares,
        *[value * unit for value in layout_features(*layout)],
    ]
    return bounded(torch.cat(features, -1), LARGEST_FEATURE)


def tone_features(
    passes: Passes, state: State, moments: Moments, fitted: tuple[Fit, Fit]
) -> Tensor:
    """[frames, N, TONE_FEATURES], at the end of a round."""

    def centred(x: Tensor) -> Tensor:
        return x - x.mean(-1, keepdim=True)

    own, around = fitted
    misfit, weight = (moments.observed + TINY).log(), moments.weight.log()
    residual = centred(misfit - weight)
    response = (power(state.spectrum.response) + TINY).log()
    snr = (passes.signal_power.mean(1, keepdim=True) * moments.weight + 0.01).log()
    estimate = (moments.estimate_power + RIDGE).log()
    profiles = torch.cat([misfit, residual], 1)
    unit = torch.ones_like(misfit)
    features = [
        excess(moments) / 2,
        profiles / 2,
        smooth(profiles, NARROW) / 2,
        smooth(profiles, WIDE) / 2,
        centred(response) / 2,
        snr / 3,
        estimate / 3,
        centred(estimate - weight) / 2,
        2 * moments.symbol_variance,
        4 * (moments.stationarity - (1 + moments.observed).reciprocal()),
        own.coefficient.real,
        around.coefficient.real,
        own.evidence.log1p() / 3,
        around.evidence.log1p() / 3,
        passes.is_data * unit,
        passes.data_density * unit,
        2 / math.sqrt(passes.y.shape[1]) * unit,
        state.rate.log() / 4 * unit,
    ]
    return bounded(torch.cat(features, 1), LARGEST_FEATURE).mT


def bounded(x: Tensor, limit: float) -> Tensor:
    """x for small x, and never past ±limit."""
    return limit * (x / limit).tanh()
