"""The frame control header, as fields and as bits."""

from dataclasses import dataclass

import numpy as np

from sblnet.modem.bands import MODULATIONS, Band

KINDS = ("data", "data, reply expected", "ack", "nack")
"""By the header's delimiter type."""


@dataclass(frozen=True)
class Header:
    """What a frame says of itself. An ACK or a NACK has only a `kind` and no symbols.

    Attributes:
        kind: "data", "data, reply expected", "ack" or "nack".
        modulation: the payload's, by the name that `transmit` takes.
        symbols: in the payload.
        tone_map: a bit for each group of tones that carries data; bit 0 is the lowest.
        blocks: Reed-Solomon blocks in the payload.
        pdc: the phase of the mains, in 1/256 of its period.
    """

    kind: str
    modulation: str | None = None
    symbols: int = 0
    tone_map: int = 0
    blocks: int = 0
    pdc: int = 0


def pack(band: Band, header: Header) -> np.ndarray:
    """The header's bits, uint8, with their check."""
    values = {"kind": KINDS.index(header.kind), "pdc": header.pdc}
    if header.modulation:
        modulation = MODULATIONS[header.modulation]
        values |= {"modulation": modulation.number, "coherent": modulation.coherent}
        values |= {"length": header.symbols // band.symbol_step, "one_block": header.blocks == 1}
        values["tone_map"] = _low_byte_first(band, header.tone_map)
    *fields, _ = band.widths.items()
    bits = [bit for name, width in fields for bit in _bits(values.get(name, 0), width)]
    return np.array(bits + _check(band, bits), np.uint8)


def passes_check(band: Band, bits: np.ndarray) -> bool:
    """Whether a header's bits end in their own CRC."""
    covered = len(bits) - band.widths["crc"]
    return _check(band, bits[:covered].tolist()) == bits[covered:].tolist()


def unpack(band: Band, bits: np.ndarray) -> Header:
    """The header in `bits`, or a ValueError if it names a kind or modulation that is unknown."""
    values, rest = {}, "".join(map(str, bits))
    for name, width in band.widths.items():
        values[name], rest = int(rest[:width], 2), rest[width:]
    if values["kind"] >= len(KINDS):
        raise ValueError(f"delimiter type {values['kind']} is reserved")
    if not (kind := KINDS[values["kind"]]).startswith("data"):
        return Header(kind)
    names = {(one.number, int(one.coherent)): name for name, one in MODULATIONS.items()}
    if (mode := names.get((values["modulation"], values["coherent"]))) is None:
        raise ValueError(f"modulation type {values['modulation']} is not supported")
    symbols, tone_map = values["length"] * band.symbol_step, values["tone_map"]
    blocks = 2 - values.get("one_block", 1)
    return Header(kind, mode, symbols, _low_byte_first(band, tone_map), blocks, values["pdc"])


def _low_byte_first(band: Band, tone_map: int) -> int:
    """The tone map's bytes in the order sent, or back again."""
    return int.from_bytes(tone_map.to_bytes(-(-band.widths["tone_map"] // 8), "little"), "big")


def _bits(value: int, width: int) -> list[int]:
    return [int(digit) for digit in f"{value:0{width}b}"]


def _check(band: Band, bits: list[int]) -> list[int]:
    """The CRC, started from all ones and inverted, in the order sent."""
    width = band.widths["crc"]
    register = full = 2**width - 1
    for bit in bits:
        register = (register ^ bit << width - 1) << 1
        if register > full:
            register = register & full ^ band.crc_polynomial
    check = _bits(register ^ full, width)
    # Sources differ on CRC5's order. Its highest bit goes last here, alone in the fifth byte.
    return check[1:] + check[:1] if width == 5 else check
