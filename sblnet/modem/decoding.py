"""`decode`: from a capture to its packets."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import IO, Any

import numpy as np
import torch

from sblnet.captures import pipe
from sblnet.captures.given import opened
from sblnet.captures.source import Capture, Source
from sblnet.core.devices import resolve_device
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.modem.bands import BANDS
from sblnet.modem.layout import band_plan
from sblnet.modem.lookout import Lookout
from sblnet.modem.packet import Packet
from sblnet.modem.reception import Reception
from sblnet.modem.scanner import Scanner
from sblnet.modem.stream import Resampler, Tape, holds
from sblnet.receivers import table
from sblnet.receivers.base import Receiver

Progress = Callable[[int, int | None], object]


def decode(
    capture: str | PathLike[str] | np.ndarray | Capture | Source | IO[bytes],
    *,
    ofdm: Ofdm | str = "g3-cenelec-a",
    mask: Any = None,
    receiver: Any = "unfolded",
    weights: str | PathLike[str] | None = None,
    device: str | torch.device = "cpu",
    progress: Progress | None = None,
    **reading: Any,
) -> Iterator[Packet]:
    """Find and decode the G3-PLC frames in a capture. They come in order, as they are read.

    A frame that fails is a `Packet` too, with no payload and a `reason`. A warning says if the
    capture holds frames of the other band.

    Args:
        capture: a file, samples [length], or what `read_capture` or `open_capture` returned; or
            raw samples from a binary stream or from "-", with `datatype=`. With no sample rate,
            it is taken to have the band's. Of a complex capture, the real part is read.
        ofdm: the band, "g3-cenelec-a" or "g3-fcc".
        mask: the bins that the sender leaves silent, such as "39-49".
        receiver: as for `sblnet.receiver`. "conventional" and "blanking" are plain modems.
        weights: those of a receiver that is trained.
        progress: called now and then with the samples done, and those in all if that is known.
        reading: the options of `open_capture`; for an array, `sample_rate` alone.

    >>> from sblnet import transmit
    >>> samples = transmit([b"hello", "ack"], noise="gm", snr_db=-10)
    >>> [(packet.header.kind, packet.payload and packet.payload[:5]) for packet in decode(samples)]
    [('data', b'hello'), ('ack', None)]
    """
    options = {} if weights is None else {"weights": weights}
    decoding = Decoding(opened(capture, reading), ofdm, mask, receiver, options, device)
    return decoding.packets(progress)


class Decoding:
    """One pass over a capture. The arguments are those of `decode`, and the receiver's options.

    Attributes:
        watchers: each is shown every block of samples at the band's rate.
    """

    def __init__(
        self,
        source: Source | pipe.Reader,
        ofdm: Ofdm | str,
        mask: Any,
        receiver: Any,
        options: dict[str, Any],
        device: str | torch.device,
    ) -> None:
        self.source, self.band = source, band_plan(ofdm, mask)
        self.sample_rate = source.sample_rate or self.band.sample_rate
        self.watchers: list[Callable[[np.ndarray], object]] = []
        self._resample = Resampler(self.band, self.sample_rate)
        self._fault: Exception | None = None
        target = resolve_device(device)
        build = partial(_built, receiver, options, target)
        self._scanner = Scanner(Reception(self.band, build, target))
        self._lookouts = [
            Lookout(other, source.sample_rate)
            for other in BANDS.values()
            if other.name != self.band.name and holds(other, source.sample_rate or math.inf)
        ]

    def packets(self, progress: Progress | None = None) -> Iterator[Packet]:
        """The frames, with their positions at the capture's rate."""
        total = self.source.length if isinstance(self.source, Source) else None
        tape = Tape(self._blocks())
        for searched, packets in self._scanner.stretches(tape):
            if any(packet.header for packet in packets):
                self._lookouts = []
            yield from map(self._as_captured, packets)
            if seen := [lookout.band.name for lookout in self._lookouts if lookout.seen]:
                self._lookouts = []
                warnings.warn(
                    f"the band is wrong: the capture holds preambles of {seen[0]}, not of "
                    f"{self.band.name}. Give --preset {seen[0]} (ofdm=)",
                    stacklevel=2,
                )
            if progress:
                progress(min(round(searched * self._resample.ratio), self.source.length), total)
        if self._fault:
            raise self._fault

    def _blocks(self) -> Iterator[np.ndarray]:
        source = self.source
        blocks: Iterable[np.ndarray] = source.blocks() if isinstance(source, Source) else source
        try:
            for block in blocks:
                yield self._taken(block.real, last=False)
        except (ValueError, OSError) as fault:  # The frames before it are still worth having.
            self._fault = fault
        yield self._taken(np.zeros(0), last=True)

    def _taken(self, block: np.ndarray, last: bool) -> np.ndarray:
        for lookout in self._lookouts:
            lookout(block, last)
        block = self._resample(block, last)
        for watcher in self.watchers:
            watcher(block)
        return block

    def _as_captured(self, packet: Packet) -> Packet:
        ratio = self._resample.ratio
        rounding = 1e6 * (ratio * self.band.sample_rate / self.sample_rate - 1)
        start, end = round(packet.start * ratio), round(packet.end * ratio)
        return replace(
            packet,
            start=start,
            end=end,
            time=start / self.sample_rate,
            snr_db=round(packet.snr_db, 1),
            clock_ppm=round(packet.clock_ppm - rounding, 1),
        )


def _built(name: Any, options: dict[str, Any], device: torch.device, ofdm: Ofdm) -> Receiver:
    accepted = table.options_of(name)
    if "noise" in accepted and accepted["noise"].default is accepted["noise"].empty:
        raise ValueError(f"{name} must be told the noise's model, which a capture does not show")
    # The code only asks for a decoder in the loop. G3's takes its place.
    code = {"code": Code()} if "code" in accepted else {}
    return table.receiver(name, ofdm, **options, **code).eval().to(device)
