"""Scoring a network: its loss and error by layer, and its BER beside the classic receivers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sblnet.core.seeds import generator
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import Experiment
from sblnet.evaluation.results import Comparison, Curve, Point
from sblnet.link.presets import PRESETS
from sblnet.receivers.base import Receiver
from sblnet.receivers.learned import Learned
from sblnet.training.data import Group
from sblnet.training.family import Family
from sblnet.training.held_out import part_of
from sblnet.training.loss import Loss, residual_noise

_CPU = torch.device("cpu")


class Link:
    """Fixed frames of one link at a few SNRs, on which receivers are compared.

    Args:
        settings: keys of an evaluation recipe. Of a recording, only the held-out end is used.
        frames: how many at each SNR.
    """

    def __init__(self, name: str, settings: Mapping[str, Any], frames: int, seed: int) -> None:
        try:
            plan = Plan.of(Experiment(**settings), _CPU)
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

    def compare(self, receiver: Learned, device: torch.device) -> Comparison:
        """The curve of `receiver`, under its name, with those of the link's other receivers."""
        fitted = next(iter(self.groups.values())).receiver(receiver)
        own = self._curve(receiver.name, fitted, device)
        others = {
            f"{label} (fixed)" if label == receiver.name else label: curve
            for label, curve in self._baselines.curves.items()
        }
        return replace(self._baselines, curves={**others, receiver.name: own})

    @cached_property
    def _baselines(self) -> Comparison:
        contenders = self.plan.contenders.items()
        curves = {label: self._curve(one.name, one.receiver, _CPU) for label, one in contenders}
        return replace(self.plan.empty_comparison(), curves=curves)

    def _curve(self, name: str, receiver: Receiver, device: torch.device) -> Curve:
        points = []
        for snr_db, group in self.groups.items():
            batch = group.to(device).batch
            llr = self.scenario.detect(receiver, batch).llr
            errors = (self.scenario.decode(llr) != batch.bits).sum(1).tolist()
            points.append(Point(snr_db, "budget").plus(errors, self.scenario.info_bits))
        return Curve(name, points)


def link_defaults(receiver: Learned, family: Family) -> dict[str, Any]:
    """What a validation link has unless it says otherwise."""
    return {
        "ofdm": next((name for name in family.layouts if name in PRESETS), "lin2013"),
        "noise": family.noise[0],
        "snr_db": "-12:0:4",
        "receivers": [receiver.classic, "sbl-feedback"],
    }


@dataclass(frozen=True)
class Scores:
    """One validation. The first three are means over the frames, after each layer.

    Attributes:
        losses: the loss.
        ber: the error rate of the transmitted bits.
        residual_db: the share of the noise power that is left.
        links: the BER curves, by link.
        impulses: the true and the estimated noise [samples] around one frame's largest impulse.
    """

    losses: list[float]
    ber: list[float]
    residual_db: list[float]
    links: dict[str, Comparison]
    impulses: tuple[Tensor, Tensor]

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
def score(receiver: Learned, loss: Loss, groups: list[Group], links: list[Link]) -> Scores:
    """Validate `receiver` on the device of `groups`."""
    tables, examples = [], []
    for group in groups:
        batch = group.batch
        layers = group.by_layer(receiver)
        rows = [
            [
                loss(out, batch).mean(),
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
    return Scores(losses, ber, residual_db, comparisons, impulses)


def _around_peak(noise: Tensor, estimate: Tensor) -> tuple[Tensor, Tensor]:
    """Of both [symbols, N], the symbol in which `noise` is largest."""
    symbol = noise.abs().amax(-1).argmax()
    return noise[symbol].cpu(), estimate[symbol].cpu()


def _crest(noise: Tensor) -> float:
    """How far the few largest samples stand above the typical one."""
    size = noise.abs()
    return float((size.quantile(0.97) / size.median()).nan_to_num(0, 0))
