"""A learned M-step: the update of EM, times a correction that starts at 1."""

import math

import torch
from torch import Tensor, nn

from sblnet.core.tensors import power
from sblnet.sbl.em import Belief, EmRule, Problem

STEP_PARAMETERS = ("stride", "fit", "determined", "gain", "noise_stride", "noise_gain")
"""log γ moves by the first three times features of its sample, plus `gain`; log σ² likewise."""

_SAMPLE_FEATURES, _NEIGHBOUR_FEATURES = 4, 3
# A correction saturates at this many nepers, so that no weights can overflow the next layer.
_REACH = 10.0


class LearnedRule(nn.Module):
    """One layer's M-step. Its features are ratios, so it knows neither the scale nor N.

    Args:
        hidden: the width of a network over each sample, its neighbours and its symbol; 0 for none.
    """

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.steps = nn.Parameter(torch.zeros(len(STEP_PARAMETERS)))
        self.network = _Correction(hidden) if hidden else None

    def forward(self, problem: Problem, belief: Belief) -> tuple[Tensor, Tensor]:
        gamma, noise = EmRule()(problem, belief)
        fit, determined = power(belief.q), belief.determined
        s = belief.s.maximum(1e-6 / (belief.gamma + belief.noise))
        # Each of the first two is 0 where the likelihood is flat in this γ.
        features = [
            (gamma / belief.gamma.clamp_min(1e-100)).clamp_min(1e-3).log(),
            ((fit / s + 0.02) / 1.02).log(),
            determined,
            (belief.gamma / belief.noise + 1e-3).log() / 4,
        ]
        noise_step = (noise / belief.noise).clamp_min(1e-3).log()
        steps = self.steps.to(gamma)
        change = steps[0] * features[0] + steps[1] * features[1] + steps[2] * determined + steps[3]
        noise_change = steps[4] * noise_step + steps[5]
        if self.network is not None:
            share = torch.full_like(noise, math.log(problem.shape[0] / problem.shape[1]) + 1)
            symbol = [noise_step, share, torch.full_like(noise, float(problem.real))]
            by_sample, by_symbol = self.network(features, symbol)
            change, noise_change = change + by_sample, noise_change + by_symbol
        return gamma * _factor(change), noise * _factor(noise_change)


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

    def forward(self, features: list[Tensor], symbol: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Corrections [rows, N] and [rows, 1], from features of those shapes."""
        like = features[0]
        own = torch.stack(features, 1).to(self.first.weight.dtype)
        shared = own[:, :_NEIGHBOUR_FEATURES]
        # Time has no direction here, so each pair of neighbours counts by its larger value.
        around = [shared.roll(step, -1).maximum(shared.roll(-step, -1)) for step in (1, 2)]
        silu = nn.functional.silu
        hidden = silu(_apply(self.first, torch.cat([own, *around], 1).mT))
        summary = torch.cat([hidden.mean(1), *[x.to(own.dtype) for x in symbol]], -1)
        context = _apply(self.pooled, summary)
        hidden = silu(_apply(self.second, hidden) + context[:, None])
        by_sample = _apply(self.sample_head, hidden)[..., 0]
        return by_sample.to(like.dtype), _apply(self.symbol_head, silu(context)).to(like.dtype)


def _apply(layer: nn.Linear, x: Tensor) -> Tensor:
    """The layer on the device of its input."""
    bias = None if layer.bias is None else layer.bias.to(x.device)
    return nn.functional.linear(x, layer.weight.to(x.device), bias)


def _factor(change: Tensor) -> Tensor:
    return (_REACH * (change / _REACH).tanh()).exp()
