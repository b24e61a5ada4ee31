"""Impulses between FFT windows: in prefixes, tapers and echoes.

There the signal fades from the cyclic extension of one cleaned symbol into that of the next. What
the mean fade leaves is Gaussian: each echo switches symbols at a sample of its own, so it adds an
in-band process that starts with a step. Seams whose symbols change alike have like steps, so the
frame's other seams predict a part of them. The power of the rest is learned over the frame, and an
impulse is a sample that this cannot explain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from sblnet.link.ofdm import Ofdm

PIECE = 64  # The most samples solved together; the cost is cubic in it.
ROUNDS = 10
ALONE = 3  # Rounds before seams predict each other, which would spread impulses not yet found.
INFLATION = 1.6  # Of the steps' power, lest large ones pass for impulses and the estimate sink.
REACH = 8  # The samples on each side of a switch by which seams are compared.
RIDGE, NOISE_RIDGE = 0.25, 10  # Of that comparison: a constant, and times the noise's power.
PRIOR_COUNT = 0.1  # Imagined observations of each step, which keep short frames from overfitting.
LEAST_WHITE = 1e-7  # Against a signal of unit power.
PRESENT = 0.1  # Of the largest impulses in the windows: the size from which one is counted.
LEAST_RATE, MOST_RATE = 1e-4, 0.08
# The evidence that an impulse needs is a slope times its surprise in nats, less an offset.
SLOPE_REAL, SLOPE_COMPLEX, OFFSET = 2, 1.3, 1.4
PLAIN = 30  # An impulse with this squared score is believed at any size.


class _Prior(NamedTuple):
    """What the windows say of impulses: the evidence that one needs, and their largest variance."""

    threshold: float
    variance: float


def in_seams(
    samples: np.ndarray, cleaned: np.ndarray, windows: np.ndarray, ofdm: Ofdm
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and the impulses [seams, pitch − N] before each window but the first.

    Args:
        samples: a stretch of the capture.
        cleaned: the same less the impulses found so far, which between windows are a rough guess.
        windows: the first samples of consecutive FFT windows, all inside the stretch.
    """
    size = ofdm.fft_size
    inside = windows[:, None] + np.arange(size)
    tones = fft.fft(cleaned[inside].astype(complex))
    band = np.zeros(size)
    band[list(ofdm.used_tones)] = 1
    if ofdm.real:
        band += np.roll(band[::-1], 1)
    symbols = fft.ifft(tones * band)
    in_band = fft.ifft(band) / band.mean()
    out_of_band = fft.ifft((abs(tones) ** 2).mean(0) * (1 - band)) / size
    if ofdm.real:
        symbols, in_band, out_of_band = symbols.real, in_band.real, out_of_band.real

    wide = windows[1:, None] + np.arange(size - ofdm.symbol_pitch - REACH, REACH)
    earlier = np.take_along_axis(symbols[:-1], (wide - windows[:-1, None]) % size, 1)
    changes = np.take_along_axis(symbols[1:], (wide - windows[1:, None]) % size, 1) - earlier
    at, before, change = (x[:, REACH:-REACH] for x in (wide, earlier, changes))
    level = float(np.mean(abs(change) ** 2) + out_of_band[0].real)
    impulses = samples[at] - cleaned[at]
    if level > 0:
        agreement = ((cleaned[at] - before) * change.conj()).real.sum(0)
        fade = (agreement / ((abs(change) ** 2).sum(0) + level)).clip(0, 1)
        fade = np.convolve(np.pad(fade, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        unit = math.sqrt(level)
        left = (samples[at] - before - fade * change) / unit
        prior = _prior((samples[inside] - cleaned[inside]) / unit, ofdm.real)
        for piece in np.array_split(np.arange(at.shape[1]), math.ceil(at.shape[1] / PIECE)):
            lags = piece[:, None] - piece
            noise = out_of_band[lags] / level
            nearby = changes[:, piece[0] : piece[-1] + 1 + 2 * REACH] / unit
            others = _from_others(nearby, fade[piece], noise[0, 0].real)
            found = _solve(left[:, piece], others, fade[piece], in_band[lags], noise, prior)
            # A seam that needs this many impulses is no seam: a frame's edge, or a burst.
            fits = np.count_nonzero(found, axis=1) < _most(len(piece))
            impulses[np.ix_(fits, piece)] = found[fits] * unit
    return at, impulses


def _prior(impulses: np.ndarray, real: bool) -> _Prior:
    """The rarer `impulses` are in the windows, the more evidence one needs between them."""
    sizes = abs(impulses)
    count = np.count_nonzero(sizes > PRESENT * np.quantile(sizes, 0.995))
    rate = np.clip(count / impulses.size, LEAST_RATE, MOST_RATE)
    variance = 2 * float(np.sum(abs(impulses) ** 2)) / (int(count) or 1)
    return _Prior((SLOPE_REAL if real else SLOPE_COMPLEX) * (-math.log(rate) - OFFSET), variance)


def _from_others(changes: np.ndarray, fade: np.ndarray, noise: float) -> np.ndarray:
    """Weights [seams, seams] that predict each seam's steps from the others', not from its own.

    This is ridge regression on `changes` [seams, G + 2·REACH], near where the symbols switch.
    """
    near = np.convolve(fade * (1 - fade) + 1e-3, np.hanning(2 * REACH + 1))
    likeness = (changes * near / near.sum()) @ changes.conj().T
    identity = np.eye(len(changes))
    inverse = np.linalg.inv(likeness + (RIDGE + NOISE_RIDGE * noise) * identity)
    return identity - inverse / inverse.diagonal()[:, None]


def _solve(
    left: np.ndarray,
    others: np.ndarray,
    fade: np.ndarray,
    in_band: np.ndarray,
    out_of_band: np.ndarray,
    prior: _Prior,
) -> np.ndarray:
    """The impulses in `left` [seams, G], by turns with the covariance [G, G] of all else."""
    width = len(fade)
    # A row for each sample at which an echo may switch, and one for steady in-band noise.
    shapes = np.vstack([np.triu(np.ones((width + 1, width))) - fade, np.ones(width)])
    powers = np.full(len(shapes), 2 / width)
    white = out_of_band[0, 0].real + LEAST_WHITE
    rest = left
    for done in range(1, ROUNDS + 1):
        covariance = in_band * ((shapes.T * powers) @ shapes) + out_of_band + white * np.eye(width)
        impulses, matched, precision = _greedy(rest, np.linalg.inv(covariance), prior)
        if done >= ALONE:
            rest = left - others @ (left - impulses)
        # MacKay's update.
        observed, expected = matched.T @ matched.conj(), precision.sum(0)
        above, below = (
            ((shapes @ (x * in_band.T).real) * shapes).sum(1) for x in (observed, expected)
        )
        powers = (
            powers * (INFLATION * powers * above + PRIOR_COUNT) / (powers * below + PRIOR_COUNT)
        )
        white = max(white * np.trace(observed).real / np.trace(expected).real, LEAST_WHITE)
    return impulses


def _greedy(
    left: np.ndarray, inverse: np.ndarray, prior: _Prior
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give a variance to the likeliest impulse of each row, until none has the evidence.

    Returns the impulses, C⁻¹·left and C⁻¹, where each row's covariance C includes its impulses.
    """
    rows = np.arange(len(left))
    precision = np.tile(inverse, (len(left), 1, 1))
    matched = left @ inverse.T
    variance = np.zeros(left.shape)
    for _ in range(_most(left.shape[1])):
        diagonal = precision.diagonal(0, 1, 2).real.clip(1e-300)
        score = abs(matched) ** 2 / diagonal * (variance == 0)
        # Where the steps are larger than the windows' impulses, an outlier is more likely a step.
        ratio = (score - 1).clip(0, np.where(score > PLAIN, np.inf, prior.variance * diagonal))
        evidence = score * ratio / (1 + ratio) - np.log1p(ratio)
        best = evidence.argmax(1)
        taken = rows[evidence[rows, best] > prior.threshold]
        if not len(taken):
            break
        at = taken, best[taken]
        variance[at] = ratio[at] / diagonal[at]
        column = precision[taken, :, best[taken]]
        scaled = column / (1 / variance[at] + diagonal[at])[:, None]
        matched[taken] -= scaled * matched[at][:, None]
        precision[taken] -= scaled[:, :, None] * column[:, None].conj()
    return variance * matched, matched, precision


def _most(width: int) -> int:
    return width // 4 + 3
