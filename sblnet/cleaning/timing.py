"""Finding OFDM symbols by their cyclic prefixes."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from sblnet.cleaning.carriers import STRICT, without_carriers
from sblnet.cleaning.spectra import mean_spectrum, tone_powers
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix

# These are log-likelihoods.
FRAME_COST = 14.0  # What a frame's symbols must earn together.
CERTAIN = 60.0  # Below this, the frame's spectrum must show the layout's band as well.
SLIP_COST = 1.5  # A symbol that is one sample early or late, as when clocks drift.

SILENT, LOUD = 0.1, 0.7  # Powers, over that of a chain's typical symbol.
FIRM = 0.35  # The evidence that a chain's first and last links need, over its median link's.
BAND_CONTRAST = 2.0  # In power, between the quieter used tones and the quieter null tones.
LIMIT = 3.0  # In local amplitudes: where samples are clipped for the search.

# These are in standard deviations of chance.
SHIFT = 2.0  # What a prefix adds to the evidence.
OUTLYING = 5.0  # Evidence beyond this counts by its logarithm.
MAGNITUDE_BIAS = 0.8  # The mean evidence of complex noise, whose correlation has no sign.
RIVAL_REAL, RIVAL_COMPLEX = 0.5, 0.9  # Repeats beside a prefix count against it beyond this.
MOST_CORRELATION = 0.995


def find_frames(samples: np.ndarray, ofdm: Ofdm) -> list[np.ndarray]:
    """For each frame in `levelled` samples [length], those at which its symbols start.

    A repeat one FFT size later is evidence of a prefix. The best chains of such repeats, one
    symbol apart, are the frames.
    """
    if len(samples) < ofdm.symbol_pitch or usable_prefix(ofdm) < 1 or not samples.any():
        return []
    evidence = _evidence(samples, ofdm)
    gains, frames = _log_likelihood(evidence), []
    chains = _chains(gains, ofdm.symbol_pitch)
    for chain in (part for whole in chains for part in _without_gaps(whole, samples, ofdm)):
        if (earned := gains[chain].sum()) < FRAME_COST:
            continue
        if earned < CERTAIN and not _shows_band(tone_powers(samples, chain, ofdm), ofdm):
            continue
        # Chance adds weak links at the ends.
        firm = np.flatnonzero(evidence[chain] >= FIRM * np.median(evidence[chain]))
        frames.append(_to_its_edges(chain[firm[0] : firm[-1] + 1] - ofdm.overlap, samples, ofdm))
    return frames


def _without_gaps(chain: np.ndarray, samples: np.ndarray, ofdm: Ofdm) -> list[np.ndarray]:
    """`chain`, cut where it falls silent: two frames that it joined have timings of their own."""
    levels = _levels(chain, samples, ofdm)
    silent = levels < SILENT * np.median(levels)
    return np.split(chain, np.flatnonzero(np.diff(silent)) + 1)


def _to_its_edges(starts: np.ndarray, samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """`starts`, and at either end one more symbol if it is as loud and has silence beyond it."""
    ends = np.concatenate(
        [
            starts[0] - ofdm.symbol_pitch * np.array([2, 1]),
            starts,
            starts[-1] + ofdm.symbol_pitch * np.array([1, 2]),
        ]
    )
    levels = _levels(ends, samples, ofdm)
    levels /= np.median(levels[2:-2]) + 1e-30
    before = levels[0] < SILENT and levels[1] > LOUD and ends[0] >= 0
    after = (
        levels[-1] < SILENT and levels[-2] > LOUD and ends[-1] + ofdm.symbol_pitch <= len(samples)
    )
    return ends[2 - before : len(ends) - 2 + after]


def _levels(starts: np.ndarray, samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """The mean power of the symbol at each of `starts`."""
    at = starts[:, None] + np.arange(ofdm.symbol_pitch)
    return (abs(samples.take(at, mode="clip")) ** 2).mean(1)


def _shows_band(spectrum: np.ndarray, ofdm: Ofdm) -> bool:
    """Whether most used tones are well above the quieter null tones."""
    used, null = spectrum[list(ofdm.used_tones)], spectrum[list(ofdm.known_tones)]
    return not len(null) or bool(np.quantile(used, 0.25) > BAND_CONTRAST * np.quantile(null, 0.25))


def levelled(samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """`samples` with no carrier, hum or pulse far above the signal: any of them might repeat."""
    flat = without_carriers(samples, ofdm, STRICT).astype(np.result_type(samples, float))
    power = uniform_filter1d(abs(flat) ** 2, ofdm.fft_size).clip(np.finfo(float).tiny)
    limit = LIMIT * np.sqrt(power)
    return flat * (limit / np.maximum(abs(flat), limit))


def _evidence(samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """How well the samples from each one on repeat, in standard deviations of chance."""
    size, pitch, width = ofdm.fft_size, ofdm.symbol_pitch, usable_prefix(ofdm)
    early, late = samples[:-size], samples[size:]
    energy = _sums(abs(early) ** 2 + abs(late) ** 2, width) / 2
    likeness = _sums(early.conj() * late, width) / (energy + 1e-9 * energy.max() + 1e-300)
    # Fisher's transform makes a correlation Gaussian; a magnitude starts from above zero.
    freedom = max(_independent_values(samples, width) - 1, 0.5)
    if ofdm.real:
        score = np.arctanh(likeness.clip(-MOST_CORRELATION, MOST_CORRELATION)) * np.sqrt(freedom)
    else:
        score = np.arctanh(abs(likeness).clip(max=MOST_CORRELATION)) * np.sqrt(2 * freedom)
        score -= MAGNITUDE_BIAS
    # Preambles and carriers repeat everywhere, a symbol only in its prefix.
    away = min(width + ofdm.overlap + pitch // 8, pitch // 2)
    beside = np.pad(uniform_filter1d(score, max(pitch // 4, 1)), away)
    rival = np.maximum(beside[: len(score)], beside[-len(score) :])
    return score - (rival - (RIVAL_REAL if ofdm.real else RIVAL_COMPLEX)).clip(0)


def _independent_values(samples: np.ndarray, width: int) -> float:
    """How many independent values `width` samples hold, by Bartlett's formula."""
    lags = abs(fft.ifft(mean_spectrum(samples, min(16 * width, len(samples))))[:width])
    shares = (lags / max(lags[0], 1e-300)) ** 2 * (1 - np.arange(width) / width)
    return width / max(2 * shares.sum() - 1, 1)


def _sums(x: np.ndarray, width: int) -> np.ndarray:
    total = np.concatenate([[0], x.cumsum()])
    return total[width:] - total[:-width]


def _log_likelihood(evidence: np.ndarray) -> np.ndarray:
    """Of a prefix against none, for Gaussian `evidence`. Outliers count for less."""
    tempered = np.minimum(evidence, OUTLYING) + 2 * np.log1p((evidence - OUTLYING).clip(0))
    return SHIFT * (tempered - SHIFT / 2)


def _chains(gains: np.ndarray, pitch: int) -> list[np.ndarray]:
    """The chains of positions, `pitch` ± 1 apart, that earn the most in all (Viterbi)."""
    lead = pitch + 1
    gains = np.concatenate([np.zeros(lead), gains])
    ending = np.full(len(gains), -np.inf)  # The best total with a chain's last link here.
    best = np.zeros(len(gains))  # The best total up to here.
    choice = np.zeros(len(gains), np.int8)
    strides = (pitch, pitch - 1, pitch + 1)
    ways, costs = np.empty((4, pitch - 1)), np.array([[0], [SLIP_COST], [SLIP_COST], [FRAME_COST]])
    for at in range(lead, len(gains), pitch - 1):
        end = min(at + pitch - 1, len(gains))
        totals = ways[:, : end - at]
        for row, stride in enumerate(strides):
            totals[row] = ending[at - stride : end - stride]
        totals[-1] = best[at - pitch + 1 : end - pitch + 1]
        totals -= costs
        choice[at:end] = totals.argmax(0)
        ending[at:end] = totals.max(0) + gains[at:end]
        np.maximum(np.maximum.accumulate(ending[at:end]), best[at - 1], out=best[at:end])

    chains, at = [], len(gains) - 1
    while best[at] > 0:
        links = [int(np.searchsorted(best, best[at]))]
        while choice[links[-1]] < len(strides):
            links.append(links[-1] - strides[choice[links[-1]]])
        chains.append(np.array(links[::-1]) - lead)
        at = links[-1] - pitch + 1
    return chains[::-1]
