"""Learned M-steps: the base of users' own, and that of `unfolded-null`."""

import math
from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from sblnet.core.tensors import power
from sblnet.sbl.em import EmRule, Posterior, Problem

STEP_PARAMETERS = ("stride", "fit", "determined", "gain", "noise_stride", "noise_gain")
"""log γ moves by the first three times features of its sample, plus `gain`; log σ² likewise."""

_SAMPLE_FEATURES, _NEIGHBOUR_FEATURES = 4, 3
# A correction saturates at this many nepers, so that no weights can overflow the next layer.
_REACH = 10.0


class NullToneRule(nn.Module):
    """The M-step of EM on the null and pilot tones. Override `forward`, and `unfold` the class.

    A rule that reads only ratios, such as γ/σ², holds at any scale, and one that treats all the
    samples alike holds for any layout.

    Attributes:
        shared: whether one instance serves every layer, unless `unfold` is told otherwise.
    """

    shared: ClassVar[bool] = False

    def forward(self, problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        """The next γ [rows, N] and σ² [rows, 1], neither negative; here, those of EM.

        A row is an OFDM symbol. `posterior` is in double precision: give a network `x.float()`.
        """
        return EmRule()(problem, posterior)


class LearnedRule(NullToneRule):
    """The update of EM, times a correction that starts at 1 and knows neither the scale nor N.

    Args:
        hidden: the width of a network over each sample, its neighbours and its symbol; 0 for none.
    """

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.steps = nn.Parameter(torch.zeros(len(STEP_PARAMETERS)))
        self.network = _Correction(hidden) if hidden else None

    def forward(self, problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        gamma, noise = super().forward(problem, posterior)
        # Weights may be stored in half precision, but the ratios below would overflow it.
        steps = self.steps.to(gamma.device, torch.promote_types(self.steps.dtype, torch.float32))
        s = posterior.s.maximum(1e-6 / (posterior.gamma + posterior.noise))
        # The ratios need double precision; what is made of them does not.
        growth, fit, determined, strength, noise_growth = (
            ratio.to(steps.dtype)
            for ratio in (
                gamma / posterior.gamma.clamp_min(1e-100),
                power(posterior.q) / s,
                posterior.determined,
                posterior.gamma / posterior.noise,
                noise / posterior.noise,
            )
        )
        # Each of these is 0 where the likelihood is flat in its γ or σ². The numbers only keep the
        # logarithms finite and of about unit size, but stored weights depend on them.
        stride, fit = growth.clamp_min(1e-3).log(), ((fit + 0.02) / 1.02).log()
        noise_stride = noise_growth.clamp_min(1e-3).log()
        change = steps[0] * stride + steps[1] * fit + steps[2] * determined + steps[3]
        noise_change = steps[4] * noise_stride + steps[5]
        if self.network is not None:
            layout = [torch.full_like(noise_stride, x) for x in layout_features(problem)]
            by_sample, by_symbol = self.network(
                torch.stack([stride, fit, determined, (strength + 1e-3).log() / 4]),
                torch.stack([noise_stride, *layout]),
            )
            change, noise_change = change + by_sample, noise_change + by_symbol
        return gamma * _factor(change), noise * _factor(noise_change)


def layout_features(problem: Problem) -> tuple[float, float]:
    """What the network is told of the layout: the share of known tones, and whether it is real."""
    return math.log(problem.shape[0] / problem.shape[1]) + 1, float(problem.real)


def stacked(rules: Sequence[LearnedRule]) -> tuple[Tensor, ...]:
    """Each parameter [layers, ...], for the kernel. With no network, its layers have no units."""
    found = [torch.stack(same) for same in zip(*(rule.parameters() for rule in rules), strict=True)]
    absent = [found[0].new_zeros((len(rules), 0, 0)[:axes]) for axes in (3, 2, 3, 2, 3, 3, 3)]
    return tuple(found + absent[len(found) - 1 :])


class _Correction(nn.Module):
    """Two hidden layers on each sample; the second also sees the symbol's mean of the first."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(_SAMPLE_FEATURES + _NEIGHBOUR_FEATURES * 2, hidden)
        self.pooled = nn.Linear(hidden + 3, hidden)
        self.second = nn.Linear(hidden, hidden, bias=False)
        self.sample_head = nn.Linear(hidden, 1, bias=False)
        self.symbol_head = nn.Linear(hidden, 1, bias=False)
        nn.init.zeros_(self.sample_head.weight)
        nn.init.zeros_(self.symbol_head.weight)

    def forward(self, samples: Tensor, symbol: Tensor) -> tuple[Tensor, Tensor]:
        """Corrections [rows, N] and [rows, 1], from features [4, rows, N] and [3, rows, 1]."""
        shared = samples[:_NEIGHBOUR_FEATURES]
        # Time has no direction here, so each pair of neighbours counts by its larger value.
        around = [shared.roll(step, -1).maximum(shared.roll(-step, -1)) for step in (1, 2)]
        hidden = silu(_apply(self.first, torch.cat([samples, *around])))
        context = _apply(self.pooled, torch.cat([hidden.mean(-1, keepdim=True), symbol]))
        hidden = silu(_apply(self.second, hidden) + context)
        return _apply(self.sample_head, hidden)[0], _apply(self.symbol_head, silu(context))[0]


def _apply(layer: nn.Linear, x: Tensor) -> Tensor:
    """The layer along the first axis, where one long product is quickest, typed like `x`."""
    weight, columns = layer.weight.to(x), x.flatten(1)
    if layer.bias is None:
        return (weight @ columns).unflatten(1, x.shape[1:])
    return torch.addmm(layer.bias.to(x)[:, None], weight, columns).unflatten(1, x.shape[1:])


def _factor(change: Tensor) -> Tensor:
    return (_REACH * (change / _REACH).tanh()).exp()
