"""From samples to packets, a stretch at a time: preambles, then headers, then payloads."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from sblnet.modem import frame, sync, verdicts
from sblnet.modem.bands import MODULATIONS, PREAMBLE, PREFIX, Band
from sblnet.modem.demodulator import Demodulator
from sblnet.modem.header import Header, unpack
from sblnet.modem.packet import Packet, Status
from sblnet.modem.reception import Reception
from sblnet.modem.stream import Tape
from sblnet.modem.windows import cut

STRETCH = 2**18 - 2 * sync.CONTEXT
"""The samples that are searched at once. Their frames are decoded as batches."""


class Scanner:
    """Reads frames with the help of `reception`. Positions are at the band's own rate."""

    def __init__(self, reception: Reception) -> None:
        self.reception, self.band, self.device = reception, reception.band, reception.device

    def stretches(self, tape: Tape) -> Iterator[tuple[int, list[Packet]]]:
        """For each stretch of `tape`, the position of its end, and the frames that are settled."""
        waiting: list[Packet] = []
        last = None  # Of the frames that were given out, the one that ends last.
        searched, finished = -PREAMBLE, False
        while not finished:
            waiting += self._read(tape, self._search(tape, searched))
            searched += STRETCH
            tape.forget(searched - sync.CONTEXT)
            finished, settled = tape.ended and searched >= tape.length, []
            # A frame that failed waits for the search to pass it, to learn if another overlaps it.
            while waiting and (finished or waiting[0].end <= searched or not waiting[0].reason):
                packet = waiting.pop(0)
                settled.append(_blamed(packet, [last, *waiting[:1]]))
                last = packet if last is None or packet.end > last.end else last
            yield searched, settled

    def _search(self, tape: Tape, first: int) -> list[sync.Preamble]:
        """The preambles that start in the stretch from `first`."""
        origin = first - sync.CONTEXT
        samples = tape.read(origin, STRETCH + 2 * sync.CONTEXT)[: tape.length + PREAMBLE - origin]
        found = [
            sync.Preamble(origin + start, strength, origin + runner_up)
            for start, strength, runner_up in sync.search(self.band, samples, self.device)
        ]
        return [one for one in found if first <= one.start < min(first + STRETCH, tape.length)]

    @torch.no_grad()
    def _read(self, tape: Tape, found: list[sync.Preamble]) -> list[Packet]:
        packets = self._headers(tape, [preamble.start for preamble in found])
        certain = [preamble.strength >= sync.CERTAIN for preamble in found]
        unread = [at for at, packet in enumerate(packets) if certain[at] and not packet.header]
        again = self._headers(tape, [found[at].runner_up for at in unread], wary=True)
        for at, packet in zip(unread, again, strict=True):
            packets[at] = packet if packet.header else packets[at]
        batches = defaultdict(list)
        for at, packet in enumerate(packets):
            if packet.header and packet.header.modulation:
                batches[frame.payload_section(self.band, packet.header)].append(at)
        for section, members in batches.items():
            read = self._payloads(tape, section, [packets[at] for at in members])
            for at, packet in zip(members, read, strict=True):
                packets[at] = packet
        return [
            _bounded(packet, tape)
            for packet, reported in zip(packets, certain, strict=True)
            if reported or not packet.reason
        ]

    def _headers(self, tape: Tape, starts: list[int], wary: bool = False) -> list[Packet]:
        """The frames at `starts`, as far as their headers. If `wary`, a CRC is not enough."""
        band, count = self.band, len(starts)
        if not count:
            return []
        leads, clock = np.zeros((count, 0, len(band.bins))), np.zeros(count)
        windows = cut(tape, band, frame.header_section(band), starts, leads, clock, self.device)
        self.reception(demodulator := Demodulator(windows, partial(verdicts.judge_header, band)))
        packets = []
        for start, bits, sure, measured in zip(
            starts, demodulator.results, demodulator.done, demodulator.measured(), strict=True
        ):
            header, reason = _understood(band, bits, sure, wary)
            end, time = start + frame.length(band, header), start / band.sample_rate
            status: Status = "ok" if header else "bad header"
            packets.append(Packet(start, end, time, status, *measured, reason, header))
        return packets

    def _payloads(self, tape: Tape, section: frame.Section, packets: list[Packet]) -> list[Packet]:
        """The `packets`, whose headers all name `section`, with their payloads."""
        headers = [packet.header for packet in packets if packet.header]
        leads = np.array([frame.lead(self.band, header) for header in headers])
        clock = 1e-6 * np.array([packet.clock_ppm for packet in packets])
        starts = [packet.start for packet in packets]
        windows = cut(tape, self.band, section, starts, leads, clock, self.device)
        judge = partial(verdicts.judge_payload, MODULATIONS[str(headers[0].modulation)].parity)
        self.reception(demodulator := Demodulator(windows, judge))
        outcomes = []
        for packet, payload, (snr_db, clock_ppm) in zip(
            packets, demodulator.results, demodulator.measured(), strict=True
        ):
            if payload is None:
                reason = "more errors than Reed-Solomon corrects"
                packet = replace(packet, status="bad payload", reason=reason)
            else:
                packet = replace(packet, payload=payload.data, corrected=payload.corrected)
            outcomes.append(replace(packet, snr_db=snr_db, clock_ppm=clock_ppm))
        return outcomes


def _understood(
    band: Band, bits: np.ndarray | None, sure: bool, wary: bool
) -> tuple[Header | None, str | None]:
    """The header in `bits`, or else why there is none. One in doubt needs a payload to prove it."""
    if bits is None:
        return None, "it fails its CRC"
    doubt = "it is too noisy to believe"
    try:
        if (header := unpack(band, bits)).modulation:
            frame.payload_section(band, header)
    except ValueError as fault:
        return None, str(fault) if sure else doubt
    return (header, None) if sure or (header.modulation and not wary) else (None, doubt)


def _bounded(packet: Packet, tape: Tape) -> Packet:
    """`packet`, marked as cut off if it failed and the capture lacks a part of it."""
    if packet.reason and tape.ended and packet.end > tape.length + PREFIX:
        part = "payload" if packet.header else "preamble or header"
        return replace(packet, status="cut off", reason=f"the capture ends in its {part}")
    if packet.reason and packet.start < -PREFIX:
        return replace(packet, status="cut off", reason="the capture begins in its preamble")
    return packet


def _blamed(packet: Packet, neighbours: list[Packet | None]) -> Packet:
    """`packet`, marked as overlapped if it failed and shares samples with a neighbour."""
    if packet.status in ("bad header", "bad payload"):
        for other in filter(None, neighbours):
            if min(packet.end, other.end) - max(packet.start, other.start) > PREFIX:
                reason = f"it overlaps the frame at {other.time:.6f} s"
                return replace(packet, status="overlap", reason=reason)
    return packet
