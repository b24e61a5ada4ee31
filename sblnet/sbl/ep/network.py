"""The learned rule: offsets for each layer, and small networks that all the layers share.

Every feature is a ratio of powers, and every neighbourhood along frequency a share of the band, so
the weights hold for any scale and FFT size. Each output starts at zero, which is the classic rule.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from sblnet.core.tensors import power
from sblnet.sbl.ep.passes import SAMPLE_FEATURES, SAMPLE_OUTPUTS, Passes, SampleNet
from sblnet.sbl.ep.rules import Rule, SymbolSteps
from sblnet.sbl.ep.spectrum import NARROW, WIDE, Fit, ToneSteps, excess, smooth
from sblnet.sbl.ep.state import Memory, State, Survey, ToneSummary

_SYMBOL_FEATURES, _TONE_FEATURES, _MEMORY = 22, 21, 8
_SYMBOL_STEPS, _TONE_STEPS = len(SymbolSteps._fields), len(ToneSteps._fields)


class Block(nn.Module):
    """Two hidden layers, with a bias of its own for each layer of the network.

    It takes features [frames, rows, features] and the frame's memory, and returns outputs
    [frames, rows, outputs] and what the frame should remember of all its rows.
    """

    def __init__(self, layers: int, features: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(features, hidden, bias=False)
        self.recall = nn.Linear(_MEMORY, hidden, bias=False)
        self.layer_bias = nn.Parameter(torch.zeros(layers, hidden))
        self.second = nn.Linear(hidden, hidden)
        self.last = nn.Parameter(torch.zeros(outputs, hidden))
        self.remember = nn.Linear(hidden, _MEMORY, bias=False)

    def forward(self, layer: int, features: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        bias = linear(memory, self.recall.weight.to(memory), self.layer_bias[layer].to(memory))
        hidden = (linear(features, self.first.weight.to(memory)) + bias).relu()
        hidden = linear(hidden, self.second.weight.to(memory), self.second.bias.to(memory)).relu()
        learned = linear(hidden.mean(1, keepdim=True), self.remember.weight.to(memory))
        return linear(hidden, self.last.to(memory)), 0.5 * memory + learned.tanh()


class Network(nn.Module):
    """The parameters of `layers` rounds. With `hidden` = 0 they are the offsets alone.

    Attributes:
        held: the first layers, which learn only the spectrum's refit. A symbol locks in on a wrong
            decision there or never, and too rarely for a gradient to show it: left free, these
            layers trade their caution away, and the error floor with 16-QAM rises tenfold.
    """

    def __init__(self, layers: int, hidden: int) -> None:
        super().__init__()
        self.hidden, self.held = hidden, min(2, layers // 6)
        self.symbol_steps = nn.Parameter(torch.zeros(layers, _SYMBOL_STEPS))
        self.tone_steps = nn.Parameter(torch.zeros(layers, _TONE_STEPS))
        if hidden:
            outputs = _SYMBOL_STEPS + _MEMORY + hidden
            self.symbols = Block(layers, _SYMBOL_FEATURES + _MEMORY, 3 * hidden, outputs)
            self.tones = Block(layers, _TONE_FEATURES, 3 * hidden, _TONE_STEPS)
            self.sample_inner = nn.Parameter(0.3 * torch.randn(hidden, SAMPLE_FEATURES))
            self.sample_bias = nn.Parameter(0.5 * torch.randn(hidden))
            self.sample_outer = nn.Parameter(torch.zeros(SAMPLE_OUTPUTS, hidden))

    def rules(self, bits: int) -> list[Rule]:
        """A rule for each layer, for symbols drawn from 2^bits points."""
        return [_Layer(self, layer, bits) for layer in range(len(self.symbol_steps))]

    def step_parameters(self) -> dict[str, Tensor]:
        """The offsets by name, each [layers]."""
        names = [*SymbolSteps._fields, *ToneSteps._fields]
        return dict(zip(names, torch.cat([self.symbol_steps, self.tone_steps], 1).T, strict=True))


class _Layer(Rule):
    def __init__(self, network: Network, layer: int, bits: int) -> None:
        self.network, self.layer, self.bits = network, layer, bits

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleNet | None, Memory | None]:
        network, like = self.network, r_variance
        steps, net, memory = network.symbol_steps[self.layer].to(like), None, None
        if network.hidden:
            blank = like.new_zeros(*like.shape[:2], _MEMORY)
            own, frame = state.memory or Memory(blank, blank[:, :1])
            features = _symbol_features(passes, state, tones, r_variance, self.bits)
            outputs, frame = network.symbols(self.layer, torch.cat([features, own], -1), frame)
            offsets, own, context = outputs.split([_SYMBOL_STEPS, _MEMORY, network.hidden], -1)
            steps, memory = steps + offsets, Memory(own.tanh(), frame)
            inner, outer = network.sample_inner.to(like), network.sample_outer.to(like)
            net = SampleNet(inner, context + network.sample_bias.to(like), outer)
        if self.layer < network.held:
            steps, net = 0 * steps, None
        return SymbolSteps(*_bounded(steps, 3).split(1, -1)), net, memory

    def for_tones(
        self, passes: Passes, state: State, survey: Survey, fitted: tuple[Fit, Fit]
    ) -> tuple[ToneSteps, Memory | None]:
        steps, memory = self.network.tone_steps[self.layer].to(state.rate), state.memory
        if memory is not None:
            features = _tone_features(passes, state, survey, fitted)
            offsets, frame = self.network.tones(self.layer, features, memory.frame)
            steps, memory = steps + offsets[:, None], Memory(memory.symbol, frame)
        evidence, *others = steps.unbind(-1)
        # The evidence must be able to overrule many standard deviations.
        return ToneSteps(8 * evidence, *[_bounded(x, 2) for x in others]), memory


def describe(passes: Passes, state: State, bits: int) -> tuple[Tensor | float, ...]:
    """The features that a whole batch shares."""
    coded, share, symbols = state.prior is not None, passes.unknown.mean(), passes.y.shape[1]
    return bits / 4, float(passes.real), float(coded), share, symbols**-0.5


def _symbol_features(
    passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor, bits: int
) -> Tensor:
    noise, unit = state.noise_variance, torch.ones_like(r_variance)
    variance = r_variance + noise
    signal = passes.signal.mean(-1, keepdim=True) + passes.floor
    levels = torch.cat([noise, state.u_variance], -1).log()
    ratios = [
        variance / noise,
        state.u_variance / noise,
        variance / (state.r_variance + noise),
        tones.precision * state.u_variance,
        tones.energy / tones.curvature,
        0.01 + tones.change / variance,
        0.01 + signal * tones.precision,
        1.001 - tones.curvature / tones.precision,
        state.rate * unit,
    ]
    if state.samples is None:
        shares = [0 * unit] * 6
    else:
        curvature, rate, quiet, strength, pairs = state.samples
        per_impulse = (rate + 0.01).reciprocal()
        shares = [curvature, 4 * rate, 4 * state.rate * unit, quiet / (1.1 - rate)]
        shares += [strength * per_impulse / 4, 2 * pairs * per_impulse]
    features = [
        (torch.cat(ratios, -1) + 1e-6).log() / 2,
        (levels - levels.mean(1, keepdim=True)) / 2,
        *shares,
        *[value * unit for value in describe(passes, state, bits)],
    ]
    return _bounded(torch.cat(features, -1), 5)


def _tone_features(passes: Passes, state: State, survey: Survey, fitted: tuple[Fit, Fit]) -> Tensor:
    def centred(x: Tensor) -> Tensor:
        return x - x.mean(-1, keepdim=True)

    own, around = fitted
    misfit, weight = (survey.seen + 1e-6).log(), survey.weight.log()
    left = centred(misfit - weight)
    gain = (power(state.spectrum.shape) + 1e-6).log()
    snr = (passes.signal.mean(1, keepdim=True) * survey.weight + 0.01).log()
    removed = (survey.removed + 0.1).log()
    profiles = torch.cat([misfit, left], 1)
    unit = torch.ones_like(misfit)
    features = [
        excess(survey) / 2,
        profiles / 2,
        smooth(profiles, NARROW) / 2,
        smooth(profiles, WIDE) / 2,
        centred(gain) / 2,
        snr / 3,
        removed / 3,
        centred(removed - weight) / 2,
        2 * survey.doubt,
        4 * (survey.steadiness - (1 + survey.seen).reciprocal()),
        own.change.real,
        around.change.real,
        own.evidence.log1p() / 3,
        around.evidence.log1p() / 3,
        passes.unknown * unit,
        passes.inland * unit,
        2 / math.sqrt(passes.y.shape[1]) * unit,
        state.rate.log() / 4 * unit,
    ]
    return _bounded(torch.cat(features, 1), 5).mT


def _bounded(x: Tensor, limit: float) -> Tensor:
    """x for small x, and never past ±limit, so that no input takes the steps far from training."""
    return limit * (x / limit).tanh()
