"""An experiment made ready to run: its link and receivers built, and all its input checked."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from sblnet import __version__
from sblnet.core.names import check_keys, find_name, is_none
from sblnet.core.seeds import generator
from sblnet.core.specs import stored_fields
from sblnet.evaluation.identity import describe
from sblnet.evaluation.packets import Modem, PacketLink
from sblnet.evaluation.recipe import Experiment
from sblnet.evaluation.results import Comparison, Curve, Point
from sblnet.evaluation.scenario import Scenario
from sblnet.evaluation.under_test import ReceiverUnderTest, build_receivers
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.noise.table import NOISES


@dataclass(frozen=True)
class Plan:
    """What a sweep of one experiment needs. One of packets has `packets` and its `modems` too."""

    experiment: Experiment
    scenario: Scenario
    receivers: dict[str, ReceiverUnderTest]
    skipped: dict[str, str]
    device: torch.device
    packets: PacketLink | None = None
    modems: dict[str, Modem] = field(default_factory=dict)

    @classmethod
    def of(cls, experiment: Experiment, device: torch.device) -> "Plan":
        """Build the link and the receivers."""
        scenario = Scenario(
            layout_of(experiment.ofdm),
            experiment.noise,
            channel=experiment.channel,
            code=_code(experiment.code),
            symbols=experiment.symbols,
            time_interleave=experiment.time_interleave,
            channel_estimate=experiment.channel_estimate or None,
            front_end=experiment.front_end,
            snr_over=experiment.snr_over,
        )
        probe = scenario.draw(1, 0.0, generator("probe", device=device))
        if experiment.packets is None:
            built, skipped = build_receivers(experiment.receivers, scenario, probe)
            return cls(experiment, scenario, built, skipped, device)
        link = PacketLink.of(experiment.packets, scenario)
        built, skipped, modems = link.receivers(experiment.receivers, probe)
        return cls(experiment, link.scenario, built, skipped, device, link, modems)

    def empty_comparison(self) -> Comparison:
        """The comparison before anything is counted."""
        experiment, receivers = self.experiment, self.receivers
        settings = stored_fields(experiment) | stored_fields(self.scenario)
        settings |= {"receivers": {label: one.settings for label, one in receivers.items()}}
        settings |= {"device": self.device.type, "sblnet": __version__}
        if self.packets:
            settings["packets"] = self.packets.settings
        del settings["title"], settings["published"]
        return Comparison(
            title=str(experiment.title or self._title()),
            target_ber=experiment.target_ber,
            symbols=experiment.symbols,
            ebn0_offset_db=(self.packets or self.scenario).ebn0_db(0.0),
            curves={
                label: Curve(one.name, [Point(snr_db) for snr_db in experiment.snr_db])
                for label, one in receivers.items()
            },
            skipped=self.skipped,
            published=experiment.published,
            settings=describe(settings),
        )

    def _title(self) -> str:
        link, spec = self.scenario, self.experiment.noise
        noise = Path(getattr(link.noise, "path", find_name(spec, NOISES) or "")).name
        channel = getattr(link.channel, "kind", "custom")
        modulation = link.ofdm.modulation.upper().replace("QAM", "-QAM")
        sent = f"{'Coded' if link.code else 'Uncoded'} {modulation}"
        parts = [
            self.packets.title if self.packets else sent,
            f"{noise or getattr(link.noise, 'kind', 'custom')} noise",
            f"{channel} channel" * (channel != "flat"),
            "hard decoding" * (link.code is not None and not link.code.soft),
            "time interleaving" * link.time_interleave,
            f"channel from {link.channel_estimate}" * (link.channel_estimate is not None),
            "filtered" * bool(link.front_end and link.front_end.filter),
            "clipped" * bool(link.front_end and link.front_end.clip_db is not None),
        ]
        return ", ".join(filter(None, parts))


def layout_of(spec: Any) -> Ofdm:
    """The layout that a recipe gives as a preset, or as fields with or without one."""
    if isinstance(spec, Ofdm):
        return spec
    if not isinstance(spec, Mapping):
        return Ofdm.preset(spec)
    fields = check_keys("ofdm key", spec, ["preset", *inspect.signature(Ofdm).parameters])
    if "preset" in fields:
        return Ofdm.preset(fields.pop("preset"), **fields)
    if not {"fft_size", "data_tones"} <= set(fields):
        raise ValueError("ofdm needs a preset, or else fft_size and data_tones")
    return Ofdm(**fields)


def layout_fields(ofdm: Ofdm) -> dict[str, Any]:
    """The mapping from which a recipe builds `ofdm`."""
    return {key: getattr(ofdm, key) for key in inspect.signature(Ofdm).parameters}


def _code(spec: Any) -> Code | None:
    if is_none(spec):
        return None
    if isinstance(spec, Code):
        return spec
    if spec is True:
        return Code()
    if not isinstance(spec, Mapping):
        raise ValueError(
            f"code must be true, false or a mapping like {{soft: false}}, not {spec!r}"
        )
    return Code(**check_keys("code key", spec, inspect.signature(Code).parameters))
