"""Noticing that a capture's symbols are not those of the layout that was given for it."""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sblnet.cleaning.spectra import tone_powers
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix

LONG = 8  # Symbols in a row, which a wrong pitch does not give.
SURE = 7.0  # Standard deviations of chance.
SHARPNESS = 8  # Samples over which repeats are summed; more would blur the pitch.
CONTRAST = 5.0  # In power, between the tones that are taken for loud and the others.
STRAY_SHARE = 0.1  # Of the loud tones, on null tones, from which they are reported.
LEAD = 1.05  # Another pitch must fit this many times as well as the given one.
MAIN_LOBE = 24  # Lags to either side of a peak in the autocorrelation that belong to it.
LEAST_LAGS = 128
# The likeness of a stray tone to its prefix: at least this, and this share of the loud tones'.
LIKENESS, LIKENESS_SHARE = 0.4, 0.8
AGREEMENT = 0.85  # The share of the tones that must fit for an fftshift to be suggested.


def find_mismatch(
    rough: np.ndarray, samples: np.ndarray, frames: list[np.ndarray], ofdm: Ofdm
) -> str | None:
    """What seems wrong with `ofdm`, if anything.

    `rough` is a block cleaned without timing, `samples` the same levelled, and `frames` its frames.
    """
    if len(samples) < LONG * ofdm.symbol_pitch:
        return None
    chained = sum(len(frame) for frame in frames if len(frame) >= LONG)
    pitch_holds = 2 * chained > sum(map(len, frames))
    if usable_prefix(ofdm) and not pitch_holds and (prefix := _prefix(samples, ofdm)):
        return prefix
    return _tones(rough, np.concatenate(frames), ofdm) if frames else _fft_size(samples, ofdm)


def _prefix(samples: np.ndarray, ofdm: Ofdm) -> str | None:
    """Prefixes make the samples repeat one FFT size later, and they do so once in each pitch."""
    size, pitch, width = ofdm.fft_size, ofdm.symbol_pitch, min(usable_prefix(ofdm), SHARPNESS)
    products = samples[:-size].conj() * samples[size:]
    # Preambles and carriers repeat everywhere, and not once a symbol.
    repeats = uniform_filter1d(products, width) - uniform_filter1d(products, pitch)
    longest = max(7 * size // 4, pitch) + 3
    likeness = _autocorrelation(repeats, 2 * longest).real
    # What is once a symbol recurs two symbols on as well, unlike the parts of a preamble.
    likeness = np.minimum(likeness[:longest], 2 * maximum_filter1d(likeness, 3)[::2])
    # From the local power, so that silence does not pass for more evidence.
    chance = np.sqrt(width * (uniform_filter1d(abs(repeats) ** 2, 2 * pitch) ** 2).sum())
    best = size + 2 + int(likeness[size + 2 :].argmax())
    needed = max(SURE * chance, LEAD * likeness[pitch] + 2 * chance)
    if best in (size + 2, len(likeness) - 1) or abs(best - pitch) < 2 or likeness[best] < needed:
        return None
    return (
        f"the symbols are {best} samples apart, so the cyclic prefix seems to be {best - size} "
        f"samples, not {pitch - size}"
    )


def _fft_size(samples: np.ndarray, ofdm: Ofdm) -> str | None:
    """A prefix is like the samples one FFT size later, and at no lag nearby."""
    likeness = abs(_autocorrelation(samples, min(8 * ofdm.fft_size + 1, len(samples) // 4)))
    if len(likeness) < LEAST_LAGS:
        return None
    best = 2 * MAIN_LOBE + int(likeness[2 * MAIN_LOBE :].argmax())
    others = np.delete(likeness, np.s_[best - MAIN_LOBE : best + MAIN_LOBE + 1])[MAIN_LOBE:]
    if abs(best - ofdm.fft_size) < 2 or likeness[best] <= 2 * others.max():
        return None
    return (
        f"the samples repeat {best} later, so the FFT size seems to be {best}, not {ofdm.fft_size}"
    )


def _tones(samples: np.ndarray, starts: np.ndarray, ofdm: Ofdm) -> str | None:
    """The signal's tones are loud and, unlike loud noise, alike in a prefix and in its original."""
    size, guard = ofdm.fft_size, ofdm.symbol_pitch - ofdm.fft_size
    spectrum = tone_powers(samples, starts + guard, ofdm)
    loud = spectrum > np.quantile(spectrum, 0.95) / CONTRAST
    used = np.isin(np.arange(size), ofdm.known_tones, invert=True)
    stray = loud & ~maximum_filter1d(used, 3, mode="wrap")
    if loud.mean() > 0.95 or stray.sum() < max(STRAY_SHARE * loud.sum(), 3):
        return None

    def likeness(firsts: np.ndarray) -> np.ndarray:
        at, window = firsts[:, None] + np.arange(guard), np.hanning(guard + 2)[1:-1]
        early, late = (
            fft.fft(samples.take(at + lag, mode="clip") * window, size) for lag in (0, size)
        )
        return abs((early.conj() * late).sum(0)) / (abs(early * late).sum(0) + 1e-30)

    alike = likeness(starts) - likeness(starts + size // 2)  # A carrier is alike everywhere.
    if np.median(alike[stray]) < max(LIKENESS, LIKENESS_SHARE * np.median(alike[loud])):
        return None
    shifted = np.mean(loud == fft.fftshift(used)) > max(np.mean(loud == used), AGREEMENT)
    hint = "; those look fftshifted, and bin 0 is DC here" if shifted else ""
    half = slice(size // 2 if ofdm.real else size)
    return f"the signal seems to lie on bins {_spans(loud[half])}, not {_spans(used[half])}{hint}"


def _autocorrelation(x: np.ndarray, lags: int) -> np.ndarray:
    return fft.ifft(abs(fft.fft(x, fft.next_fast_len(len(x) + lags))) ** 2)[:lags]


def _spans(mask: np.ndarray) -> str:
    bins = np.flatnonzero(mask)
    runs = np.split(bins, np.flatnonzero(np.diff(bins) > 1) + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run)]
    return ",".join(shown[:6]) + (",..." if len(shown) > 6 else "")
