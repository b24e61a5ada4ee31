"""`transmit`: from payloads to a capture."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sblnet.core.limits import LEVEL_DB
from sblnet.core.names import find_name, is_none
from sblnet.core.options import check_count, check_number
from sblnet.core.seeds import generator
from sblnet.core.text import shown
from sblnet.link.ofdm import Ofdm
from sblnet.modem import frame
from sblnet.modem.layout import band_plan, layout
from sblnet.modem.line import Line
from sblnet.modem.transmitter import Transmitter

GAP = 2000
MOST_SAMPLES = 2**25

Payload = bytes | bytearray | memoryview | str


def transmit(
    payloads: Iterable[Payload] | bytes,
    *,
    ofdm: Ofdm | str = "g3-cenelec-a",
    modulation: str | None = None,
    mask: Any = None,
    tone_map: int | str | None = None,
    symbols: int | None = None,
    blocks: int | None = None,
    expects_reply: bool = False,
    pdc: int = 0,
    mac_crc: bool = False,
    gap: int = GAP,
    noise: Any = None,
    snr_db: float | None = None,
    snr_over: str = "total",
    channel: Any = None,
    front_end: Any = None,
    clock_ppm: float = 0.0,
    seed: int = 0,
) -> np.ndarray:
    """G3-PLC frames as real float32 samples [length] at the band's rate, the first from sample 0.

    Each tone of a payload has unit energy in the unitary DFT.

    Args:
        payloads: the bytes of each frame, which are padded with zeros; or "ack" or "nack".
        ofdm: the band, "g3-cenelec-a" or "g3-fcc".
        modulation: robust, dbpsk, dqpsk or d8psk; or coherent-robust, bpsk, qpsk or 8psk. By
            default it is dqpsk, or that of an `Ofdm`.
        mask: the bins to leave silent, such as "39-49". The receiver must be told them.
        tone_map: a bit for each group of 6 (CENELEC-A) or 3 (FCC) tones that carries data, with
            the lowest tones in bit 0. By default, all do.
        symbols: in each payload; by default the fewest that hold it.
        blocks: Reed-Solomon blocks. FCC may have two, and by default has where one is too few.
        expects_reply: whether the header asks for an ACK.
        pdc: the header's phase of the mains, 0 to 255.
        mac_crc: whether to end each padded payload with the MAC's CRC-16.
        gap: silent samples between two frames.
        noise, snr_db, snr_over, channel, front_end: the line, as for a `Scenario`. It is the same
            for all the frames. `snr_db` alone adds Gaussian noise.
        clock_ppm: by how much the sender's clock is faster than the capture's.
        seed: of the noise and the channel.

    >>> transmit([b"hello"], modulation="robust").shape
    (13830,)
    """
    band = band_plan(ofdm, mask)
    if modulation is None:
        modulation = (ofdm if isinstance(ofdm, Ofdm) else layout(band)).modulation
    sender = Transmitter(band, modulation, tone_map, symbols, blocks, expects_reply, pdc, mac_crc)
    gap, seed = check_count("gap", gap), check_count("seed", seed)
    if snr_db is None and not is_none(noise):
        raise ValueError("noise needs a level: give --snr-db (snr_db=)")
    level = check_number("snr_db", 0 if snr_db is None else snr_db, -LEVEL_DB, LEVEL_DB, unit="dB")
    noise = "gaussian" if noise is None and snr_db is not None else noise
    line = Line(layout(band), noise, channel, front_end, snr_over, clock_ppm)

    placed, length = [], -gap
    for given in [payloads] if isinstance(payloads, Payload) else payloads:
        payload = _checked(given)
        placed.append((length + gap, payload))
        length += gap + frame.length(band, sender.header(payload))
        if length > MOST_SAMPLES:
            raise ValueError(f"the frames and gaps are over the limit of {MOST_SAMPLES:,} samples")
    if not placed:
        raise ValueError("there is no payload to send")
    sent = np.zeros((1, length))
    for start, payload in placed:
        samples = sender.frame(payload)
        sent[0, start : start + len(samples)] = samples
    return line.carry(sent, level, generator("transmit", seed))[0].contiguous().numpy()


def _checked(payload: object) -> bytes | str:
    if isinstance(payload, bytes | bytearray | memoryview):
        return bytes(payload)
    if isinstance(payload, np.ndarray) and payload.dtype == np.uint8 and payload.ndim == 1:
        return payload.tobytes()
    if reply := find_name(payload, ["ack", "nack"]):
        return reply
    raise TypeError(f"a payload must be bytes, 'ack' or 'nack', not {shown(payload)}")
