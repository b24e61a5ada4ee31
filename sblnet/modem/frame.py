"""A frame as symbols by tones: which cells carry coded bits, and what the others hold."""

import binascii
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from sblnet.link.constellation import psk
from sblnet.modem import coding, reed_solomon
from sblnet.modem.bands import BOOST, HEADER_START, MODULATIONS, OVERLAP, PITCH, Band
from sblnet.modem.header import Header, pack

HEADER_REPEATS = 6
PILOT_SPACING = 12


@dataclass(frozen=True, eq=False)
class Section:
    """The symbols that carry one set of code blocks: the header, or the payload.

    Attributes:
        block: the code of each of `blocks` equal parts.
        bits: on each tone.
        coherent: whether labels name points, rather than steps from one point to the next.
        carrying: the tones of each symbol that carry coded bits, [symbols, data tones].
        filling: the known turn on every other tone, and 1 on those; complex [symbols, tones].
    """

    block: coding.Block
    blocks: int
    bits: int
    coherent: bool
    carrying: np.ndarray
    filling: np.ndarray

    def points(self, info: np.ndarray) -> np.ndarray:
        """Information bits [blocks, k] to points [symbols, tones], relative to their origin."""
        sent = self.block.spread(coding.convolve(info))
        turns = psk(self.bits).map(sent.view(*self.carrying.shape, -1), torch.complex128)
        filled = self.filling.copy()
        np.put_along_axis(filled, self.carrying, turns.numpy(), 1)
        return self._accumulated(filled)

    @property
    def blank(self) -> np.ndarray:
        """The `points` of a word of zeros: right on every tone that carries no coded bits."""
        return self._accumulated(self.filling)

    def _accumulated(self, turns: np.ndarray) -> np.ndarray:
        return turns if self.coherent else turns.cumprod(0)


@lru_cache(maxsize=8)
def header_section(band: Band) -> Section:
    bits, tones = sum(band.widths.values()), len(band.bins)
    symbols = math.ceil(2 * HEADER_REPEATS * (bits + coding.TAIL) / tones)
    block = coding.block(bits, HEADER_REPEATS, symbols, tones, 1)
    carrying = np.tile(np.arange(tones), (symbols, 1))
    return Section(block, 1, 1, band.header_coherent, carrying, np.ones(carrying.shape, complex))


def payload_section(band: Band, header: Header) -> Section:
    """Headers that differ only in kind and PDC share one. A ValueError if none can exist."""
    return _payload_section(band, header.modulation, header.symbols, header.tone_map, header.blocks)


@lru_cache(maxsize=64)
def _payload_section(band: Band, name: str, symbols: int, tone_map: int, blocks: int) -> Section:
    modulation, tones = MODULATIONS[name], data_tones(band, name, tone_map)
    if symbols % blocks or (size := capacity(name, symbols // blocks, tones)) < 0:
        raise ValueError(f"{symbols} symbols of {name} cannot hold {blocks} Reed-Solomon block(s)")
    size = min(size + modulation.parity, reed_solomon.LONGEST)
    block = coding.block(8 * size, modulation.repeats, symbols // blocks, tones, modulation.bits)

    mapped = band.mapped(tone_map)
    active, row = np.flatnonzero(mapped), np.arange(symbols)[:, None]
    pilots = np.zeros((symbols, len(mapped)), bool)
    spaced = band.first_pilot + PILOT_SPACING * np.arange(len(active) - tones) + 2 * row
    pilots[row, active[spaced % len(active)]] = True
    carrying = np.nonzero(mapped & ~pilots)[1].reshape(symbols, tones)

    # One PN stream fills the pilots, the tones that are mapped off and, unheard, the masked ones.
    widths = np.full((symbols, len(band.all_bins)), modulation.bits)
    widths[:, band.sounding] = np.where(pilots, 2, modulation.bits * ~mapped)
    first = len(band.mask) * len(header_section(band).carrying)
    starts = first + widths.cumsum().reshape(widths.shape) - widths
    widths, starts = widths[:, band.sounding], starts[:, band.sounding]
    labels = sum((coding.pn(starts + bit) * (bit < widths)) << bit for bit in range(3))
    places = labels ^ labels >> 1 ^ labels >> 2
    filling = np.exp(2j * np.pi * places / 2**widths)
    return Section(block, blocks, modulation.bits, modulation.coherent, carrying, filling)


def data_tones(band: Band, modulation: str, tone_map: int) -> int:
    """The tones of a symbol that carry coded bits, or a ValueError if there are none."""
    active = int(band.mapped(tone_map).sum())
    pilots = math.ceil(active / PILOT_SPACING) if MODULATIONS[modulation].coherent else 0
    if active == pilots:
        raise ValueError(f"the tone map {tone_map:#x} and the mask leave no tone for data")
    return active - pilots


def capacity(modulation: str, symbols: int, tones: int) -> int:
    """The payload bytes of a block, padding included, were Reed-Solomon's length no limit."""
    one = MODULATIONS[modulation]
    return (symbols * tones * one.bits // (2 * one.repeats) - coding.TAIL) // 8 - one.parity


def lead(band: Band, header: Header) -> np.ndarray:
    """The symbols [.., tones] from the header's first to the last before the payload."""
    symbols = band.syncp * header_section(band).points(coding.scramble(pack(band, header))[None])
    if header.modulation and MODULATIONS[header.modulation].coherent:
        return np.vstack([symbols, -BOOST * band.syncp, BOOST * band.syncp])
    return symbols


def origin(band: Band, section: Section, earlier: np.ndarray) -> np.ndarray:
    """The phases [tones] to which a section refers, after the symbols `earlier` [.., tones]."""
    return band.syncp if section.coherent else np.exp(1j * np.angle(earlier[-1]))


def length(band: Band, header: Header | None = None) -> int:
    """The samples of a frame; without a `header`, those up to the end of that."""
    symbols = len(header_section(band).carrying)
    if header and header.modulation:
        symbols += header.symbols + 2 * MODULATIONS[header.modulation].coherent
    return HEADER_START + PITCH * symbols + OVERLAP


def mac_crc(data: bytes) -> bytes:
    """The two bytes with which the MAC ends `data`."""
    return binascii.crc_hqx(data, 0).to_bytes(2, "little")
