"""From what users name, a preset and a mask, to a band; and from that to a receiver's `Ofdm`."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

from sblnet.core.names import check_name, is_none
from sblnet.core.ranges import numbers
from sblnet.link.ofdm import Ofdm
from sblnet.modem.bands import BANDS, FFT_SIZE, Band

FEWEST_TONES = 6


def band_plan(ofdm: Ofdm | str, mask: Any = None) -> Band:
    """The band of a preset's name or of its `Ofdm`, whose missing tones count as masked."""
    band = _of_layout(ofdm) if isinstance(ofdm, Ofdm) else BANDS[check_name("band", ofdm, BANDS)]
    masked = [] if is_none(mask) else numbers("mask", mask, FFT_SIZE)
    low, *_, high = bins = band.all_bins.tolist()
    if strays := [k for k in masked if k not in bins]:
        raise ValueError(
            f"the mask names the bins that are silent, from {low} to {high} in {band.name}, "
            f"not {strays[0]:g}"
        )
    band = replace(band, mask=tuple(sorted({*band.mask, *map(int, masked)})))
    if len(band.bins) < FEWEST_TONES:
        raise ValueError(f"the mask leaves {len(band.bins)} tones, and {FEWEST_TONES} are needed")
    return band


@lru_cache(maxsize=32)
def layout(band: Band, bits: int = 2) -> Ofdm:
    """The band's tones, each with a PSK point of so many bits.

    It has no overlap: the modem's windows are in the order of time, and not turned by one.
    """
    modulation = ("dbpsk", "dqpsk", "d8psk")[bits - 1]
    return Ofdm.preset(band.name, data_tones=band.bins.tolist(), modulation=modulation, overlap=0)


def _of_layout(ofdm: Ofdm) -> Band:
    for band in BANDS.values():
        whole = Ofdm.preset(band.name, modulation=ofdm.modulation)
        tones = set(whole.data_tones)
        if set(ofdm.data_tones) <= tones and replace(ofdm, data_tones=whole.data_tones) == whole:
            return replace(band, mask=tuple(tones - set(ofdm.data_tones)))
    raise ValueError(f"ofdm must be a G3-PLC preset, whole or less some tones: {', '.join(BANDS)}")
