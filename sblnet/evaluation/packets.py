"""Sweeps of G3-PLC packets through the whole waveform, synchronisation included."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from sblnet.core.names import check_keys
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.evaluation.under_test import Isolated, ReceiverUnderTest, build_receivers
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.modem import frame
from sblnet.modem.bands import MODULATIONS
from sblnet.modem.layout import band_plan, layout
from sblnet.modem.line import Line
from sblnet.modem.reception import Reception
from sblnet.modem.scanner import Scanner
from sblnet.modem.stream import Tape
from sblnet.modem.transmitter import Transmitter
from sblnet.receivers.reference import Conventional

_KEYS = ("modulation", "tone_map", "blocks", "clock_ppm")
_SPACE = 3500  # Samples of noise alone around each frame.
_LEAD = 1500, 3000  # So many of them, at random, come first.


class Traffic(NamedTuple):
    """Frames in one capture.

    Attributes:
        samples: the capture, at the band's rate.
        payloads: what each frame carries.
        slot: the samples that each frame has, with the noise around it.
    """

    samples: np.ndarray
    payloads: list[bytes]
    slot: int


@dataclass(frozen=True)
class PacketLink:
    """A sender and a line. Each frame meets a channel and sources of noise of its own.

    Attributes:
        scenario: the same link by its tones, for which the payload's receivers are built.
    """

    scenario: Scenario
    sender: Transmitter
    line: Line

    @classmethod
    def of(cls, spec: Any, scenario: Scenario) -> "PacketLink":
        """The link for a recipe's `packets`: true, a modulation, or a mapping."""
        if scenario.code or scenario.time_interleave or scenario.channel_estimate:
            raise ValueError(
                "packets have G3's own code, interleaver and channel estimate: leave out code, "
                "time_interleave and channel_estimate"
            )
        spec = {} if spec is True else spec if isinstance(spec, Mapping) else {"modulation": spec}
        options = check_keys("packets key", spec, _KEYS)
        options.setdefault("modulation", scenario.ofdm.modulation)
        band, clock_ppm = band_plan(scenario.ofdm), options.pop("clock_ppm", 0)
        sender = Transmitter(band, symbols=scenario.symbols, **options)
        if not sender.capacity:
            raise ValueError(f"{scenario.symbols} symbols of {sender.modulation} hold no byte")
        ofdm = layout(band, MODULATIONS[sender.modulation].bits)
        line = Line(
            ofdm, scenario.noise, scenario.channel, scenario.front_end, scenario.snr_over, clock_ppm
        )
        return cls(replace(scenario, ofdm=ofdm, code=Code()), sender, line)

    @property
    def settings(self) -> dict[str, Any]:
        """The recipe's `packets`, in full."""
        header = self.sender.header(bytes(self.sender.capacity))
        values = header.modulation, header.tone_map, header.blocks, self.line.clock_ppm
        return dict(zip(_KEYS, values, strict=True))

    @property
    def title(self) -> str:
        band, modulation = self.sender.band.name.upper(), self.sender.modulation
        shown = modulation if "robust" in modulation else modulation.upper()
        return f"{band.replace('-', ' ', 1)} {shown}, {self.sender.capacity} bytes"

    def ebn0_db(self, snr_db: float) -> float:
        """Eb/N0 at an SNR. Eb is the payload symbols' energy over the payload's bits."""
        share = self.scenario.info_bits / (8 * self.sender.capacity)
        return self.scenario.ebn0_db(snr_db) + 10 * float(np.log10(share))

    def receivers(
        self, entries: Any, probe: Batch
    ) -> tuple[dict[str, ReceiverUnderTest], dict[str, str], dict[str, "Modem"]]:
        """What `build_receivers` gives, less the oracles, and the modem around each receiver."""
        built, skipped = build_receivers(entries, self.scenario, probe, any_layout=True)
        for_header = replace(self.scenario, ofdm=layout(self.sender.band, 1))
        headers, _ = build_receivers(entries, for_header, probe, any_layout=True)
        for label in [label for label, one in built.items() if one.receiver.oracle]:
            skipped[label] = "it must be told what a capture does not show"
            del built[label]
        if not built:
            raise ValueError(f"no receiver applies to packets: {', '.join(skipped)} cannot")
        device = probe.y.device
        modems = {label: Modem(self, [one, headers[label]], device) for label, one in built.items()}
        return built, skipped, modems

    def draw(self, frames: int, snr_db: float, generator: torch.Generator) -> Traffic:
        """Full frames of random bytes, from a `generator` on the CPU."""
        sender = self.sender
        data = torch.randint(256, (frames, sender.capacity), generator=generator, dtype=torch.uint8)
        payloads = [row.tobytes() for row in data.numpy()]
        length = frame.length(sender.band, sender.header(payloads[0]))
        sent = np.zeros((frames, length + _SPACE))
        leads = torch.randint(*_LEAD, (frames,), generator=generator).tolist()
        for row, lead, payload in zip(sent, leads, payloads, strict=True):
            row[lead : lead + length] = sender.frame(payload)
        arrived = self.line.carry(sent, snr_db, generator)
        return Traffic(arrived.flatten().numpy(), payloads, arrived.shape[1])


class Modem:
    """`decode` with a receiver that is built already, for the payload's and the header's PSK."""

    def __init__(
        self, link: PacketLink, built: list[ReceiverUnderTest], device: torch.device
    ) -> None:
        users = [one.receiver for one in built if isinstance(one.receiver, Isolated)]
        receivers: list[Any] = [one.call for one in users] or [one.receiver for one in built]
        by_layout = {receiver.ofdm: receiver for receiver in receivers}

        def receiver_for(ofdm: Ofdm) -> Any:
            # A misread header can name another PSK. That frame is lost whatever receives it.
            return by_layout[ofdm] if ofdm in by_layout else Conventional(ofdm)

        self._scanner = Scanner(Reception(link.sender.band, receiver_for, device))
        self._lock = users[0].lock if users else nullcontext()

    def count(self, traffic: Traffic) -> tuple[list[int], int]:
        """1 for each frame that is lost and 0 for the others; and the wrong payloads given out."""
        lost, wrong = [1] * len(traffic.payloads), 0
        with self._lock:
            stretches = list(self._scanner.stretches(Tape([traffic.samples])))
        for packet in (packet for _, packets in stretches for packet in packets):
            at = packet.start // traffic.slot
            if packet.payload == traffic.payloads[at]:
                lost[at] = 0
            elif packet.payload is not None:
                wrong += 1
        return lost, wrong
