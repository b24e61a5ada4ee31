"""What the learned rule sees of each symbol and of each tone.

Every feature is a ratio of powers, and every neighbourhood along frequency a share of the band, so
the weights hold for any scale and FFT size. The numbers here only bring each feature to about unit
size and keep logarithms finite. Stored weights depend on all of them, and on the order.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from sblnet.core.tensors import constant, power
from sblnet.sbl.ep.constants import LARGEST_FEATURE, RIDGE, TINY
from sblnet.sbl.ep.passes import Passes
from sblnet.sbl.ep.spectrum import Fit, smooth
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
    sigma2, v_u, one = state.noise_variance, state.u_variance, _numbers([1], r_variance)[None, None]
    variance = r_variance + sigma2
    # Each is log(offset + sign·numerator/denominator).
    offsets, signs, numerators, denominators = zip(
        (TINY, 1, variance, sigma2),
        (TINY, 1, v_u, sigma2),
        (TINY, 1, variance, state.r_variance + sigma2),
        (TINY, 1, tones.precision * v_u, one),
        (TINY, 1, tones.score_power, tones.curvature),
        (TINY + 0.01, 1, tones.change, variance),
        (TINY + 0.01, 1, (passes.symbol_power + passes.floor) * tones.precision, one),
        (TINY + 1.001, -1, tones.curvature, tones.precision),
        (TINY, 1, state.rate, one),
        (0, 1, sigma2, one),
        (0, 1, v_u, one),
        strict=True,
    )
    ratios = _joined(numerators, sigma2, -1) / _joined(denominators, sigma2, -1)
    logs = _numbers(offsets, sigma2).addcmul(_numbers(signs, sigma2), ratios).log()
    logs, levels = logs.split([9, 2], -1)
    features: list[tuple[float, Tensor]] = [
        (1 / 2, logs),
        (1 / 2, levels - levels.mean(1, keepdim=True)),
    ]
    if state.samples is None:
        features.append((0, one.expand(1, 1, 6)))
    else:
        curvature, rate, quiet_power, log_power, clustering, _ = state.samples
        per_impulse = rate + 0.01
        features += [
            (1, curvature),
            (4, rate),
            (4, state.rate),
            (1, quiet_power / (1.1 - rate)),
            (1 / 4, log_power / per_impulse),
            (2, clustering / per_impulse),
        ]
    layout = bits, passes.real, state.prior is not None, passes.data_share, passes.y.shape[1]
    features += [(value, one) for value in layout_features(*layout)]
    return _scaled(features, sigma2)


def tone_features(
    passes: Passes, state: State, moments: Moments, fitted: tuple[Fit, Fit]
) -> Tensor:
    """[frames, N, TONE_FEATURES], at the end of a round."""
    (own, around), like = fitted, moments.weight
    # Each is log(offset + power).
    offsets, powers = zip(
        (TINY, moments.predicted),
        (TINY, moments.observed),
        (RIDGE, moments.estimate_power),
        (0, moments.weight),
        (TINY, power(state.spectrum.response)),
        (0.01, passes.tone_power * moments.weight),
        (1, own.evidence),
        (1, around.evidence),
        (0, state.rate),
        strict=True,
    )
    logs = (_joined(powers, like, 1) + _numbers(offsets, like)[:, None]).log()
    predicted, misfit, estimate, weight, response, snr, evidence, rate = logs.split(
        [1, 1, 1, 1, 1, 1, 2, 1], 1
    )
    levels = torch.cat([logs[:, 1:3] - weight, response], 1)
    residual, estimate_level, response = (levels - levels.mean(-1, keepdim=True)).split(1, 1)
    profiles = torch.cat([misfit, residual], 1)
    features = [
        (1 / 2, misfit - predicted),
        (1 / 2, profiles),
        (1 / 2, smooth(profiles[:, None], passes.tapers[:, None]).flatten(1, 2)),
        (1 / 2, response),
        (1 / 3, snr),
        (1 / 3, estimate),
        (1 / 2, estimate_level),
        (2, moments.symbol_variance),
        (4, moments.stationarity - (1 + moments.observed).reciprocal()),
        (1, own.coefficient.real),
        (1, around.coefficient.real),
        (1 / 3, evidence),
        (1, passes.is_data[None, None]),
        (1, passes.data_density[None, None]),
        (2 / math.sqrt(passes.y.shape[1]), _numbers([1], like)[None, None]),
        (1 / 4, rate),
    ]
    return _scaled([(scale, x.mT) for scale, x in features], like.mT)


def bounded(x: Tensor, limit: float) -> Tensor:
    """x for small x, and never past ±limit."""
    return limit * (x / limit).tanh()


def _scaled(features: Sequence[tuple[float, Tensor]], like: Tensor) -> Tensor:
    """The tensors side by side, each times its scale, and `bounded`."""
    scales = [scale / LARGEST_FEATURE for scale, x in features for _ in range(x.shape[-1])]
    joined = _joined([x for _, x in features], like, -1)
    return LARGEST_FEATURE * (joined * _numbers(scales, like)).tanh()


def _joined(parts: Sequence[Tensor], like: Tensor, axis: int) -> Tensor:
    """`parts` along `axis`, and shaped as `like` along the others. One operator then serves all."""
    shape = list(like.shape)
    shape[axis] = -1
    return torch.cat([x.expand(shape) for x in parts], axis)


def _numbers(values: Sequence[float], like: Tensor) -> Tensor:
    return constant(list(values), like, like.dtype)
