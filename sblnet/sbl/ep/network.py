"""The learned rule: offsets for each layer, and small networks that all the layers share.

Each output starts at zero, which is the classic rule.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from sblnet.sbl.ep.constants import EVIDENCE_SCALE, LARGEST_SYMBOL_STEP, LARGEST_TONE_STEP
from sblnet.sbl.ep.features import (
    SYMBOL_FEATURES,
    TONE_FEATURES,
    bounded,
    symbol_features,
    tone_features,
)
from sblnet.sbl.ep.passes import SAMPLE_FEATURES, SAMPLE_OUTPUTS, Passes, SampleNet, SampleStep
from sblnet.sbl.ep.rules import AllToneRule, Rule, SymbolSteps
from sblnet.sbl.ep.spectrum import Fit, ToneSteps
from sblnet.sbl.ep.state import Memory, Moments, State, ToneSummary

_MEMORY, _MEMORY_DECAY = 8, 0.5  # Its width, and the share of a frame's that each block passes on.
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
        return linear(hidden, self.last.to(memory)), learned.tanh().add(memory, alpha=_MEMORY_DECAY)


class Network(AllToneRule):
    """The parameters of `layers` rounds. With `hidden` = 0 they are the offsets alone.

    Attributes:
        corrected: as for `Rule`.
        pulses: whether the receiver fits ringing pulses beside these rounds.
        frozen: the first layers, which learn only the spectrum's refit. A symbol locks in on a
            wrong decision there or never, and too rarely for a gradient to show it: left free,
            these layers undo the inflation of v_u, and the error floor with 16-QAM rises tenfold.
    """

    shared = True

    def __init__(self, layers: int, hidden: int, corrected: int = 0, pulses: int = 0) -> None:
        super().__init__()
        self.corrected, self.pulses = bool(corrected), bool(pulses)
        self.hidden, self.frozen = hidden, min(2, layers // 6)
        self.symbol_steps = nn.Parameter(torch.zeros(layers, _SYMBOL_STEPS))
        self.tone_steps = nn.Parameter(torch.zeros(layers, _TONE_STEPS))
        if hidden:
            outputs = _SYMBOL_STEPS + _MEMORY + hidden
            self.symbols = Block(layers, SYMBOL_FEATURES + _MEMORY, 3 * hidden, outputs)
            self.tones = Block(layers, TONE_FEATURES, 3 * hidden, _TONE_STEPS)
            self.sample_inner = nn.Parameter(0.3 * torch.randn(hidden, SAMPLE_FEATURES))
            self.sample_bias = nn.Parameter(0.5 * torch.randn(hidden))
            self.sample_outer = nn.Parameter(torch.zeros(SAMPLE_OUTPUTS, hidden))

    def rules(self, bits: int) -> list[Rule]:
        """A rule for each layer, for symbols drawn from 2^bits points."""
        return [self._in_layer(layer, bits) for layer in range(len(self.symbol_steps))]

    def _in_layer(self, layer: int, bits: int) -> Rule:
        return _Layer(self, layer, bits)

    def step_parameters(self) -> dict[str, Tensor]:
        """The offsets by name, each [layers]."""
        names = [*SymbolSteps._fields, *ToneSteps._fields]
        steps = torch.cat([self.symbol_steps, self.tone_steps], 1).T
        return _StepsByName(zip(names, steps, strict=True))


class _StepsByName(dict[str, Tensor]):
    """It also answers to the names that five of the steps have in release 0.1.0."""

    def __missing__(self, name: str) -> Tensor:
        released = {
            "sharpness": "ambiguity",
            "heaviness": "tail_curvature",
            "caution": "temperature",
            "inland": "in_band_temperature",
            "wariness": "inflation",
        }
        return self[released[name]]


class _Layer(Rule):
    def __init__(self, network: Network, layer: int, bits: int) -> None:
        self.network, self.layer, self.bits = network, layer, bits
        self.corrected = network.corrected

    def for_symbols(
        self, passes: Passes, state: State, tones: ToneSummary, r_variance: Tensor
    ) -> tuple[SymbolSteps, SampleStep | None, Memory | None]:
        network, like = self.network, r_variance
        steps, net, memory = network.symbol_steps[self.layer].to(like), None, None
        if network.hidden:
            own, frame = state.memory or _blank_memory(like)
            features = symbol_features(passes, state, tones, r_variance, self.bits)
            outputs, frame = network.symbols(self.layer, torch.cat([features, own], -1), frame)
            offsets, own, context = outputs.split([_SYMBOL_STEPS, _MEMORY, network.hidden], -1)
            steps, memory = steps + offsets, Memory(own.tanh(), frame)
            inner, outer = network.sample_inner.to(like), network.sample_outer.to(like)
            net = SampleNet(inner, context + network.sample_bias.to(like), outer)
        if self.layer < network.frozen:
            steps, net = 0 * steps, None
        return SymbolSteps(*bounded(steps, LARGEST_SYMBOL_STEP).split(1, -1)), net, memory

    def for_tones(
        self, passes: Passes, state: State, moments: Moments, fitted: tuple[Fit, Fit]
    ) -> tuple[ToneSteps, Memory | None]:
        steps, memory = self.network.tone_steps[self.layer].to(state.rate), state.memory
        if memory is not None:
            features = tone_features(passes, state, moments, fitted)
            offsets, frame = self.network.tones(self.layer, features, memory.frame)
            steps, memory = steps + offsets[:, None], Memory(memory.symbol, frame)
        others = bounded(steps[..., 1:], LARGEST_TONE_STEP).unbind(-1)
        return ToneSteps(EVIDENCE_SCALE * steps[..., 0], *others), memory


def _blank_memory(like: Tensor) -> Memory:
    blank = like.new_zeros(*like.shape[:2], _MEMORY)
    return Memory(blank, blank[:, :1])
