"""The links on which a validation shows a network's BER beside the classic receivers."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import torch

from sblnet.core.limits import check_samples
from sblnet.core.seeds import generator
from sblnet.evaluation.plan import Plan, layout_fields, layout_of
from sblnet.evaluation.recipe import Experiment
from sblnet.evaluation.results import Comparison, Curve, Point
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.link.presets import PRESETS
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import name_of
from sblnet.receivers.learned import Learned
from sblnet.training.family import SHORTEST_CODEWORD, Family, db_over_qpsk
from sblnet.training.group import Group
from sblnet.training.held_out import part_of
from sblnet.training.limits import KEPT_SAMPLES
from sblnet.training.model import code_of

_CPU = torch.device("cpu")
_SNR_SHARES = (0.25, 0.5, 0.75, 1)  # Where a usual link's SNRs lie in the data's range.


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
        shift = db_over_qpsk(ofdm)
        snr_db = sorted({round(low + shift + (high - low) * x) for x in _SNR_SHARES})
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
