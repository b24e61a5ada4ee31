"""The part that times whole captures, beside scipy's short-time transform and its inverse."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from scipy import signal

from sblnet.bench.machine import measure
from sblnet.bench.record import Row
from sblnet.bench.rig import Rig
from sblnet.cleaning.denoise import denoise
from sblnet.link.ofdm import Ofdm
from sblnet.modem.decoding import decode
from sblnet.modem.packet import Packet
from sblnet.modem.sending import GAP, transmit

BAND = "g3-cenelec-a"
NOISE, SNR_DB = "appliances", 12.0
"""The line, and the signal's power over that of the noise's background."""

STFT_SIZE = 256

_OFDM = Ofdm.preset(BAND)
_PAYLOAD_SYMBOLS, _PAYLOAD_BYTES = 40, 160
_LONGER = 10  # The second capture is the first so many times over.


def captures(rig: Rig) -> Iterator[Row]:
    """A busy line of about `symbols` symbols from a file, and then the same ten times over."""
    frames = math.ceil(rig.settings.symbols * _OFDM.symbol_pitch / len(_sent(1)))
    samples, cpu = _sent(frames), torch.device("cpu")
    with TemporaryDirectory(prefix="sblnet-bench-") as folder:
        source, out = Path(folder, "line.npy"), Path(folder, "cleaned.npy")
        options: dict[str, Any] = {
            "ofdm": BAND,
            "sample_rate": _OFDM.sample_rate,
            "device": rig.device,
        }
        calls: dict[str, tuple[Callable[[], object], torch.device]] = {
            "scipy stft and istft": (partial(_there_and_back, source), cpu),
            "denoise": (partial(denoise, source, out, overwrite=True, **options), rig.device),
            "decode": (lambda: _count(decode(source, **options)), rig.device),
        }
        for repeats, seconds in ((1, rig.settings.seconds), (_LONGER, 0)):
            np.save(source, np.tile(samples, repeats))
            length, rows = repeats * len(samples), []
            case = f"{length / (_OFDM.sample_rate or 1):.3g} s"
            for name, (call, device) in calls.items():
                rig.announce(f"{name}, {case}")
                with rig.skipping(f"{name}, {case}"):
                    if repeats == 1:
                        call()
                    value, timing = measure(call, device, seconds)
                    row = Row(name, case, "", "float32", length // _OFDM.symbol_pitch, *timing)
                    share = value / (repeats * frames) if isinstance(value, int) else None
                    rows.append(replace(row, delivered=share))
            yield from (replace(row, ratio=row.seconds / rows[0].seconds) for row in rows)


def _sent(frames: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(_PAYLOAD_BYTES) for _ in range(frames)]
    line: dict[str, Any] = {"noise": NOISE, "snr_db": SNR_DB, "snr_over": "background"}
    return np.pad(transmit(payloads, ofdm=BAND, symbols=_PAYLOAD_SYMBOLS, **line), (0, GAP))


def _there_and_back(path: Path) -> np.ndarray:
    return signal.istft(signal.stft(np.load(path), nperseg=STFT_SIZE)[2], nperseg=STFT_SIZE)[1]


def _count(packets: Iterator[Packet]) -> int:
    return sum(packet.payload is not None for packet in packets)
