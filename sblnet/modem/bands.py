"""The facts of G3-PLC's two bands, and of its modulations. Nothing here imports torch."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sblnet.link.presets import PRESETS

FFT_SIZE, PREFIX, OVERLAP = 256, 30, 8
PITCH = FFT_SIZE + PREFIX - OVERLAP
SYNCP_PERIODS, PREAMBLE = 8, 2432
HEADER_START = PREAMBLE - OVERLAP
BOOST = math.sqrt(2)
"""The amplitude of the preamble, and of the two reference symbols of a coherent frame."""


class Modulation(NamedTuple):
    """How a payload is sent.

    Attributes:
        number: the header's MOD field.
        bits: on each tone.
        repeats: of each coded bit.
        parity: Reed-Solomon's bytes in each block.
    """

    number: int
    coherent: bool
    bits: int
    repeats: int = 1
    parity: int = 16


MODULATIONS = {
    "robust": Modulation(0, False, 1, repeats=4, parity=8),
    "dbpsk": Modulation(1, False, 1),
    "dqpsk": Modulation(2, False, 2),
    "d8psk": Modulation(3, False, 3),
    "coherent-robust": Modulation(0, True, 1, repeats=4, parity=8),
    "bpsk": Modulation(1, True, 1),
    "qpsk": Modulation(2, True, 2),
    "8psk": Modulation(3, True, 3),
}


@dataclass(frozen=True)
class Band:
    """A band plan.

    Attributes:
        name: that of its `Ofdm` preset.
        sync_phases: SYNCP's phase on each tone, in eighths of π.
        fields: the header's fields and their widths in bits, in the order sent.
        crc_polynomial: of the header's check, without its highest power.
        symbol_step: payload symbols for each count of the header's length field.
        group: tones for each bit of the tone map.
        first_pilot: the pilots' offset among the active tones.
        header_coherent: whether the header is BPSK about SYNCP, rather than DBPSK from it.
        mask: the bins that are silent.
    """

    name: str
    sync_phases: str
    fields: str
    crc_polynomial: int
    symbol_step: int
    group: int
    first_pilot: int
    header_coherent: bool
    mask: tuple[int, ...] = ()

    @property
    def sample_rate(self) -> float:
        return PRESETS[self.name]["sample_rate"]

    @property
    def all_bins(self) -> np.ndarray:
        return np.array(PRESETS[self.name]["data_tones"])

    @property
    def sounding(self) -> np.ndarray:
        """Whether each of `all_bins` is left unmasked."""
        return ~np.isin(self.all_bins, self.mask)

    @property
    def bins(self) -> np.ndarray:
        """The unmasked bins. Every axis of tones in this package runs over these."""
        return self.all_bins[self.sounding]

    @property
    def syncp(self) -> np.ndarray:
        """The preamble's symbol at unit amplitude, complex [tones]."""
        return np.exp(1j * np.pi / 8 * np.array(self.sync_phases.split(), int))[self.sounding]

    @property
    def widths(self) -> dict[str, int]:
        pairs = (field.split(":") for field in self.fields.split())
        return {name: int(width) for name, width in pairs}

    @property
    def most_symbols(self) -> int:
        """The longest payload that a header can announce."""
        return self.symbol_step * (2 ** self.widths["length"] - 1)

    @property
    def most_blocks(self) -> int:
        """The Reed-Solomon blocks that a payload may have."""
        return 2 if "one_block" in self.widths else 1

    @property
    def full_tone_map(self) -> int:
        return 2 ** self.widths["tone_map"] - 1

    def mapped(self, tone_map: int) -> np.ndarray:
        """Whether `tone_map` leaves each unmasked tone on. Its bit 0 is the lowest tones."""
        return tone_map >> np.flatnonzero(self.sounding) // self.group & 1 == 1


_CENELEC_A = Band(
    "g3-cenelec-a",
    sync_phases="2 1 0 15 14 12 10 7 3 15 11 6 1 11 5 14 7 15 "
    "7 15 6 13 2 8 13 2 6 10 13 0 2 3 5 6 7 7",
    fields="pdc:8 modulation:2 length:6 spare:2 tone_map:6 coherent:1 kind:3 crc:5",
    crc_polynomial=0x05,
    symbol_step=4,
    group=6,
    first_pilot=6,
    header_coherent=False,
)
_FCC = Band(
    "g3-fcc",
    sync_phases="2 1 1 0 0 15 14 12 11 9 7 4 1 15 12 9 5 1 14 10 5 0 12 6 "
    "1 12 6 0 10 3 13 6 15 7 0 8 0 8 15 6 14 4 11 2 8 14 3 9 "
    "15 3 8 13 1 5 9 13 1 4 7 10 13 15 1 3 4 5 7 7 8 9 10 10",
    fields="pdc:8 modulation:3 coherent:1 kind:3 length:9 tone_map:24 "
    "spare:3 one_block:1 reserved:6 crc:8",
    crc_polynomial=0x07,
    symbol_step=1,
    group=3,
    first_pilot=36,
    header_coherent=True,
)
BANDS = {band.name: band for band in (_CENELEC_A, _FCC)}
