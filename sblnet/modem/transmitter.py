"""From a payload and its options to a header, and from those to a frame's samples."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sblnet.core.names import check_name
from sblnet.core.options import check_count, check_flag
from sblnet.core.text import shown
from sblnet.modem import frame, reed_solomon
from sblnet.modem.bands import (
    BOOST,
    FFT_SIZE,
    HEADER_START,
    MODULATIONS,
    OVERLAP,
    PITCH,
    PREAMBLE,
    PREFIX,
    SYNCP_PERIODS,
    Band,
)
from sblnet.modem.coding import scramble_bytes
from sblnet.modem.header import KINDS, Header

_RISE = np.sin(np.pi / 2 * np.arange(OVERLAP) / OVERLAP) ** 2


@dataclass
class Transmitter:
    """Makes frames. The attributes are the arguments of `transmit`."""

    band: Band
    modulation: str = "dqpsk"
    tone_map: int | str | None = None
    symbols: int | None = None
    blocks: int | None = None
    expects_reply: bool = False
    pdc: int = 0
    mac_crc: bool = False

    def __post_init__(self) -> None:
        band = self.band
        self.modulation = check_name("modulation", self.modulation, MODULATIONS)
        self.expects_reply = check_flag("expects_reply", self.expects_reply)
        self.mac_crc = check_flag("mac_crc", self.mac_crc)
        self.pdc = check_count("pdc", self.pdc, 0, 255)
        self._tone_map = _tone_map(band, self.tone_map)
        self._tones = frame.data_tones(band, self.modulation, self._tone_map)
        if self.blocks is not None:
            self.blocks = check_count(f"blocks in {band.name}", self.blocks, 1, band.most_blocks)
        if self.symbols is not None:
            self.symbols = check_count("symbols", self.symbols, 1, band.most_symbols)
        self._choices = self._allowed()

    @property
    def capacity(self) -> int:
        """The most bytes that a payload may have."""
        return max(size for size, _ in self._choices) - 2 * self.mac_crc

    def header(self, payload: bytes | str) -> Header:
        """The header of the shortest frame that holds `payload`, in one block if it can."""
        if isinstance(payload, str):
            return Header(payload)
        for size, header in self._choices:
            if size >= len(payload) + 2 * self.mac_crc:
                return header
        raise ValueError(
            f"a payload of {len(payload)} bytes is too long: {self.modulation} in {self.band.name} "
            f"holds {self.capacity} with these options"
        )

    def frame(self, payload: bytes | str) -> np.ndarray:
        """The samples of the frame for `payload`, or for "ack" or "nack"."""
        band, header = self.band, self.header(payload)
        lead, parity = frame.lead(band, header), MODULATIONS[self.modulation].parity
        if isinstance(payload, str):
            return waveform(band, lead)
        size = frame.capacity(self.modulation, header.symbols // header.blocks, self._tones)
        padded = payload.ljust(size * header.blocks - 2 * self.mac_crc, b"\0")
        padded += frame.mac_crc(padded) * self.mac_crc
        messages = np.frombuffer(padded, np.uint8).reshape(header.blocks, size)
        words = [reed_solomon.encode(scramble_bytes(message), parity) for message in messages]
        section = frame.payload_section(band, header)
        body = frame.origin(band, section, lead) * section.points(np.unpackbits(words, axis=1))
        return waveform(band, np.vstack([lead, body]))

    def _allowed(self) -> list[tuple[int, Header]]:
        """Each header that the options allow, with the bytes that it holds; the preferred first."""
        band, kind = self.band, KINDS[self.expects_reply]
        longest = reed_solomon.LONGEST - MODULATIONS[self.modulation].parity
        choices = []
        for blocks in [self.blocks] if self.blocks else range(1, band.most_blocks + 1):
            step = math.lcm(band.symbol_step, blocks)
            header = Header(kind, self.modulation, 0, self._tone_map, blocks, self.pdc)
            for symbols in range(step, band.most_symbols + 1, step):
                size = frame.capacity(self.modulation, symbols // blocks, self._tones)
                if 2 * self.mac_crc <= size * blocks and size <= longest:
                    choices.append((size * blocks, replace(header, symbols=symbols)))
        if not choices:
            raise ValueError(f"no frame of {self.modulation} fits on {self._tones} data tones")
        if chosen := [one for one in choices if self.symbols in (None, one[1].symbols)]:
            return chosen
        lengths = sorted({header.symbols for _, header in choices})
        nearest = min(lengths, key=lambda symbols: abs(symbols - (self.symbols or 0)))
        raise ValueError(
            f"a payload of {self.modulation} in {band.name} cannot have {self.symbols} symbols. "
            f"They run from {lengths[0]} to {lengths[-1]}, and the nearest is {nearest}"
        )


def preamble(band: Band) -> np.ndarray:
    """The preamble's samples [2432], tapered."""
    signs = np.where(np.arange(PREAMBLE) < SYNCP_PERIODS * FFT_SIZE, BOOST, -BOOST)
    return _tapered(signs * np.resize(_periods(band, band.syncp), PREAMBLE))


def waveform(band: Band, symbols: np.ndarray) -> np.ndarray:
    """The samples of the preamble and then of `symbols` [count, tones], by the unitary DFT."""
    periods = _periods(band, symbols)
    shaped = _tapered(np.hstack([periods[:, -PREFIX:], periods]))
    body = np.zeros((len(symbols) + 1, PITCH))
    body[:-1] = shaped[:, :PITCH]
    body[1:, :OVERLAP] += shaped[:, PITCH:]
    samples = np.pad(body.ravel()[: OVERLAP - PITCH], (HEADER_START, 0))
    samples[:PREAMBLE] += preamble(band)
    return samples


def _periods(band: Band, symbols: np.ndarray) -> np.ndarray:
    spectrum = np.zeros((*symbols.shape[:-1], FFT_SIZE // 2 + 1), complex)
    spectrum[..., band.bins] = symbols
    return np.fft.irfft(spectrum, norm="ortho")


def _tapered(samples: np.ndarray) -> np.ndarray:
    return samples * np.r_[_RISE, np.ones(samples.shape[-1] - 2 * OVERLAP), _RISE[::-1]]


def _tone_map(band: Band, given: int | str | None) -> int:
    if given is None:
        return band.full_tone_map
    if isinstance(given, str) and given.strip()[:2].lower() in ("0x", "0b"):
        try:
            given = int(given, 0)
        except ValueError:
            raise ValueError(
                f"tone_map must be a number such as 0x3c, not {shown(given)}"
            ) from None
    return check_count("tone_map", given, 1, band.full_tone_map)
