"""Finding OFDM symbols by their cyclic prefixes."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from sblnet.cleaning.carriers import mean_spectrum, without_carriers
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix

# These are log-likelihoods.
FRAME_COST = 14.0  # What a frame's symbols must earn together.
CERTAIN = 60.0  # Below this, the frame's spectrum must show the layout's band as well.
SLIP_COST = 1.5  # A symbol that is one sample early or late, as when clocks drift.

SILENT, LOUD = 0.1, 0.7  # Powers, over that of a chain's typical symbol.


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
        firm = np.flatnonzero(evidence[chain] >= 0.35 * np.median(evidence[chain]))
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


def steadied(starts: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """`starts` on a line. Chains wander within the prefix, but a clock drifts evenly, if at all."""
    index = np.arange(len(starts))
    late = starts - index * ofdm.symbol_pitch
    drift = np.polyfit(index, late, 1)[0] if len(starts) > 2 else 0
    drifted = index * drift * (abs(drift) * len(starts) > (usable_prefix(ofdm) + 1) / 3)
    return np.floor(np.median(late - drifted) + drifted).astype(int) + index * ofdm.symbol_pitch


def quietest_lead(samples: np.ndarray, starts: np.ndarray, ofdm: Ofdm) -> int:
    """How far after `starts` the FFT windows leak least onto the null tones."""
    null = list(ofdm.known_tones)
    latest = ofdm.symbol_pitch - ofdm.fft_size
    if not null:
        return latest

    def leakage(lead: int) -> float:
        spectrum = tone_powers(samples, starts + lead, ofdm)[null]
        return float(np.log(spectrum + np.finfo(spectrum.dtype).tiny).sum())

    return min(np.unique(np.linspace(ofdm.overlap, latest, 9).round().astype(int)), key=leakage)


def phase_step(samples: np.ndarray, starts: np.ndarray, ofdm: Ofdm) -> float:
    """The carrier offset of complex symbols in radians a sample, as far as their prefixes show."""
    at = starts[:, None] + ofdm.overlap + np.arange(usable_prefix(ofdm))
    early, late = (samples.take(at + lag, mode="clip") for lag in (0, ofdm.fft_size))
    return float(np.angle(np.vdot(early, late))) / ofdm.fft_size


@dataclass
class Grid:
    """Symbols from a given start. They move only to follow a drifting clock.

    Attributes:
        upcoming: the start of the next symbol, in samples from the capture's first.
        left: the symbols still to come.
    """

    ofdm: Ofdm
    upcoming: int
    left: int
    placed: list[int] = field(default_factory=list)

    def within(self, first: int, length: int, found: list[np.ndarray]) -> list[np.ndarray]:
        """The frame in a block of `length` samples from `first`, given what was `found` there.

        Blocks come in order. As in `find_frames`, starts count from the block's first sample.
        """
        pitch, slack = self.ofdm.symbol_pitch, usable_prefix(self.ofdm)
        seen = first + np.concatenate([[-pitch], *found])
        self.placed = [start for start in self.placed if start >= first]
        while self.left and self.upcoming + pitch <= first + length:
            self.placed.append(self.upcoming)
            late = seen[abs(seen - self.upcoming).argmin()] - self.upcoming
            # Echoes make symbols look late, and an early window is the safer one.
            slip = int(late > slack // 3 + 1) - int(late < -1) if abs(late) <= 2 * slack else 0
            self.upcoming += pitch + slip
            self.left -= 1
        return [np.array(self.placed) - first] if self.placed else []


def tone_powers(samples: np.ndarray, windows: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """The mean power [N] of each tone in the FFT windows that begin at `windows`."""
    at = windows[:, None] + np.arange(ofdm.fft_size)
    return (abs(fft.fft(samples.take(at, mode="clip"))) ** 2).mean(0)


def _shows_band(spectrum: np.ndarray, ofdm: Ofdm) -> bool:
    """Whether most used tones are well above the quieter null tones."""
    used, null = spectrum[list(ofdm.used_tones)], spectrum[list(ofdm.known_tones)]
    return not len(null) or bool(np.quantile(used, 0.25) > 2 * np.quantile(null, 0.25))


def levelled(samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """`samples` with no carrier, hum or pulse far above the signal: any of them might repeat."""
    flat = without_carriers(samples, ofdm, 3, 0.5).astype(np.result_type(samples, float))
    limit = 3 * np.sqrt(uniform_filter1d(abs(flat) ** 2, ofdm.fft_size).clip(np.finfo(float).tiny))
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
        score = np.arctanh(likeness.clip(-0.995, 0.995)) * np.sqrt(freedom)
    else:
        score = np.arctanh(abs(likeness).clip(max=0.995)) * np.sqrt(2 * freedom) - 0.8
    # Preambles and carriers repeat everywhere, a symbol only in its prefix.
    away = min(width + ofdm.overlap + pitch // 8, pitch // 2)
    beside = np.pad(uniform_filter1d(score, max(pitch // 4, 1)), away)
    rival = np.maximum(beside[: len(score)], beside[-len(score) :])
    return score - (rival - (0.5 if ofdm.real else 0.9)).clip(0)


def _independent_values(samples: np.ndarray, width: int) -> float:
    """How many independent values `width` samples hold, by Bartlett's formula."""
    lags = abs(fft.ifft(mean_spectrum(samples, min(16 * width, len(samples))))[:width])
    shares = (lags / max(lags[0], 1e-300)) ** 2 * (1 - np.arange(width) / width)
    return width / max(2 * shares.sum() - 1, 1)


def _sums(x: np.ndarray, width: int) -> np.ndarray:
    total = np.concatenate([[0], x.cumsum()])
    return total[width:] - total[:-width]


def _log_likelihood(evidence: np.ndarray) -> np.ndarray:
    """Of a prefix against none, if one shifts the evidence by 2. Outliers count for less."""
    return 2 * (np.minimum(evidence, 5) + 2 * np.log1p((evidence - 5).clip(0)) - 1)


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
