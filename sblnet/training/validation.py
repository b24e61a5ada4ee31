"""Scoring a network: its loss and error by layer, and its BER beside the classic receivers."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sblnet.core.limits import check_samples
from sblnet.core.seeds import generator
from sblnet.evaluation.plan import Plan, layout_of
from sblnet.evaluation.recipe import Experiment
from sblnet.evaluation.results import Comparison, Curve, Point
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.link.presets import PRESETS
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import name_of
from sblnet.receivers.learned import Learned
from sblnet.training.data import KEPT_SAMPLES, Group
from sblnet.training.family import SHORTEST_CODEWORD, Family, layout_fields
from sblnet.training.held_out import part_of
from sblnet.training.loss import Loss, mean_loss, residual_noise
from sblnet.training.model import code_of

_CPU = torch.device("cpu")
_TIMED_SAMPLES, _TIMINGS = 2**16, 3


class Link:
    """Fixed frames of one link at a few SNRs, on which receivers are compared.

    Args:
        settings: keys of an evaluation recipe. Of a recording, only the held-out end is used.
        frames: how many at each SNR.
    """

    def __init__(self, name: str, settings: Mapping[str, Any], frames: int, seed: int) -> None:
        try:
            plan = Plan.of(Experiment(**settings), _CPU)
            symbols = frames * plan.scenario.symbols * len(plan.experiment.snr_db)
            check_samples("it", symbols * plan.scenario.ofdm.fft_size, KEPT_SAMPLES)
        except ValueError as error:
            raise ValueError(f"validation link {name}: {error}") from None
        self.name, self.plan = name, plan
        self.scenario = replace(plan.scenario, noise=part_of(plan.scenario.noise, held_out=True))
        self.groups = {
            snr_db: Group(
                self.scenario,
                self.scenario.draw(frames, snr_db, generator("validate", seed, name, index)),
            )
            for index, snr_db in enumerate(plan.experiment.snr_db)
        }

    def fit_for(self, receiver: Receiver) -> "Link":
        """This link, or a ValueError if `receiver` cannot run on it."""
        scenario, name = self.scenario, name_of(receiver)
        try:
            if isinstance(receiver, Learned):
                receiver.for_layout(scenario.ofdm)
            elif scenario.ofdm != receiver.ofdm:
                raise ValueError(f"{name} is built for another layout: leave the link's ofdm out")
            elif (code := code_of(receiver)) and scenario.code != code:
                raise ValueError(f"{name} is built for {code}, which the link must have too")
        except ValueError as error:
            raise ValueError(f"validation link {self.name}: {error}") from None
        return self

    def compare(self, receiver: Receiver, device: torch.device) -> Comparison:
        """The curve of `receiver`, under its name, with those of the link's other receivers."""
        fitted = next(iter(self.groups.values())).receiver(receiver)
        name = name_of(receiver)
        own = self._curve(name, fitted, device)
        others = {
            f"{label} (fixed)" if label == name else label: curve
            for label, curve in self._baselines.curves.items()
        }
        return replace(self._baselines, curves={**others, name: own})

    @cached_property
    def _baselines(self) -> Comparison:
        others = self.plan.receivers.items()
        curves = {label: self._curve(one.name, one.receiver, _CPU) for label, one in others}
        return replace(self.plan.empty_comparison(), curves=curves)

    def _curve(self, name: str, receiver: Receiver, device: torch.device) -> Curve:
        points = []
        for snr_db, group in self.groups.items():
            batch = group.to(device).for_parameters(receiver).batch
            # Weights that have gone wrong make errors here; training says what it makes of them.
            llr = self.scenario.detect(receiver, batch).llr.nan_to_num(0)
            errors = (self.scenario.decode(llr) != batch.bits).sum(1).tolist()
            points.append(Point(snr_db, "budget").plus(errors, self.scenario.info_bits))
        return Curve(name, points)


def link_defaults(receiver: Receiver, family: Family) -> dict[str, Any]:
    """What a validation link has unless it says otherwise."""
    ofdm = _usual_layout(family) if isinstance(receiver, Learned) else receiver.ofdm
    others = [receiver.classic] if isinstance(receiver, Learned) else ["conventional", "sbl-null"]
    return {
        "ofdm": ofdm,
        "noise": family.noise[0],
        "snr_db": "-12:0:4",
        "receivers": [*others, "sbl-feedback"] if ofdm.known_tones else others[:1],
    }


def usual_links(family: Family, code: Code | None, *, uncoded: bool) -> dict[str, dict[str, Any]]:
    """An uncoded and a coded link like the data, for a model that has no recipe of its own.

    Args:
        code: the model's own, if it has one.
        uncoded: whether it can do without that.
    """
    ofdm = family.only_layout() or _usual_layout(family)

    def link(low: float, high: float, **keys: Any) -> dict[str, Any]:
        shift = 3 * (ofdm.constellation.bits - 2)
        snr_db = sorted({round(low + shift + (high - low) * x) for x in (0.25, 0.5, 0.75, 1)})
        if ofdm != _usual_layout(family):
            keys["ofdm"] = layout_fields(ofdm)
        if family.snr_over != Experiment.snr_over:
            keys["snr_over"] = family.snr_over
        if family.front_ends[0] is not None:
            keys["front_end"] = family.front_ends[0]
        return {"snr_db": snr_db, "symbols": family.symbols, "channel": family.channels[0], **keys}

    links = {"uncoded": link(*family.snr_db)} if uncoded or not code else {}
    if family.symbols * ofdm.bits_per_symbol >= SHORTEST_CODEWORD:
        links["coded"] = link(*family.coded_snr_db, code=asdict(code or Code()))
    return links


def _usual_layout(family: Family) -> Ofdm:
    fixed = (x for x in family.layouts if isinstance(x, Ofdm) or x in PRESETS)
    return layout_of(next(fixed, "lin2013"))


@dataclass(frozen=True)
class Scores:
    """One validation. The first three are means over the frames, after each layer.

    Attributes:
        losses: the loss.
        ber: the error rate of the transmitted bits.
        residual_db: the share of the noise power that is left.
        links: the BER curves, by link.
        impulses: the true and the estimated noise [samples] around one frame's largest impulse.
        speed: symbols a second, in inference. On the CPU that is a second of one core's time.
    """

    losses: list[float]
    ber: list[float]
    residual_db: list[float]
    links: dict[str, Comparison]
    impulses: tuple[Tensor, Tensor]
    speed: float

    @property
    def loss(self) -> float:
        """The loss of the network's output, by which the best weights are chosen."""
        return self.losses[-1]

    def link_ber(self) -> dict[str, dict[str, float]]:
        """By receiver, the BER at each point, named like "coded-gm at -9 dB"."""
        rates: dict[str, dict[str, float]] = {}
        for name, comparison in self.links.items():
            for label, curve in comparison.curves.items():
                rates.setdefault(label, {}).update(
                    {f"{name} at {x.snr_db:g} dB": x.errors / x.bits for x in curve.points}
                )
        return rates


@torch.no_grad()
def score(receiver: Receiver, loss: Loss, groups: list[Group], links: list[Link]) -> Scores:
    """Validate `receiver` on the device of `groups`."""
    tables, examples = [], []
    groups = [group.for_parameters(receiver) for group in groups]
    for group in groups:
        batch = group.batch
        layers = group.by_layer(receiver)
        rows = [
            [
                mean_loss(loss, out, batch),
                ((out.llr > 0) != batch.coded).to(out.llr.dtype).mean(),
                10 * residual_noise(out, batch).mean(),
            ]
            for out in layers
        ]
        tables.append(torch.stack([torch.stack(row) for row in rows]))
        examples.append(_around_peak(batch.noise[0], layers[-1].impulses[0]))
    losses, ber, residual_db = torch.stack(tables).mean(0).T.tolist()
    device = groups[0].batch.y.device
    comparisons = {link.name: link.compare(receiver, device) for link in links}
    impulses = max(examples, key=lambda pair: _crest(pair[0]))
    return Scores(losses, ber, residual_db, comparisons, impulses, _speed(receiver, groups[0]))


def _speed(receiver: Receiver, group: Group) -> float:
    """Symbols a second, on copies of the frames of `group`: the best of a few calls."""
    batch, fitted = group.batch, group.receiver(receiver)
    copies = -(-_TIMED_SAMPLES // batch.y.numel())
    y, h, *told = (
        x.expand(len(batch.y), -1, -1).repeat(copies, 1, 1)
        for x in (batch.y, batch.h, *[getattr(batch, name) for name in receiver.oracle])
    )
    # Processor time is the same whether or not other runs share the machine.
    clock, seconds = time.process_time if y.is_cpu else time.perf_counter, []
    for _ in range(_TIMINGS):
        start = clock()
        fitted(y, h, **dict(zip(receiver.oracle, told, strict=True))).llr.sum().item()
        seconds.append(clock() - start)
    return y.shape[0] * y.shape[1] / max(min(seconds), 1e-6)


def _around_peak(noise: Tensor, estimate: Tensor) -> tuple[Tensor, Tensor]:
    """Of both [symbols, N], the symbol in which `noise` is largest."""
    symbol = noise.abs().amax(-1).argmax()
    return noise[symbol].cpu(), estimate[symbol].cpu()


def _crest(noise: Tensor) -> float:
    """How far the few largest samples stand above the typical one."""
    size = noise.abs()
    return float((size.quantile(0.97) / size.median()).nan_to_num(0, 0))
