"""Impulses between FFT windows: in prefixes, tapers and echoes.

There the signal fades from the cyclic extension of one cleaned symbol into that of the next. What
the mean fade leaves is Gaussian: each echo switches symbols at a sample of its own, so it adds an
in-band process that starts with a step. The power of the steps is learned over the frame, and an
impulse is a sample that this cannot explain.
"""

import math

import numpy as np
from scipy import fft

from sblnet.link.ofdm import Ofdm

PIECE = 64  # The most samples solved together; the cost is cubic in it.
ROUNDS = 8
CAUTION = 2  # Steps are overstated, lest the large ones pass for impulses and the estimate sink.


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
    # The rarer impulses are in the windows, the more evidence one needs between them.
    rate = np.clip(np.mean(samples[inside] != cleaned[inside]), 1e-4, 0.08)
    threshold = (2 if ofdm.real else 1.3) * (2 - math.log(rate))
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

    at = windows[1:, None] + np.arange(size - ofdm.symbol_pitch, 0)
    before = np.take_along_axis(symbols[:-1], (at - windows[:-1, None]) % size, 1)
    change = np.take_along_axis(symbols[1:], (at - windows[1:, None]) % size, 1) - before
    level = float(np.mean(abs(change) ** 2) + out_of_band[0].real)
    impulses = samples[at] - cleaned[at]
    if level > 0:
        agreement = ((cleaned[at] - before) * change.conj()).real.sum(0)
        fade = (agreement / ((abs(change) ** 2).sum(0) + level)).clip(0, 1)
        fade = np.convolve(np.pad(fade, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        unit = math.sqrt(level)
        left = (samples[at] - before - fade * change) / unit
        for piece in np.array_split(np.arange(at.shape[1]), math.ceil(at.shape[1] / PIECE)):
            lags = piece[:, None] - piece
            found = _solve(
                left[:, piece], fade[piece], in_band[lags], out_of_band[lags] / level, threshold
            )
            # A seam that needs this many impulses is no seam: a frame's edge, or a burst.
            fits = np.count_nonzero(found, axis=1) < _most(len(piece))
            impulses[np.ix_(fits, piece)] = found[fits] * unit
    return at, impulses


def _solve(
    left: np.ndarray,
    fade: np.ndarray,
    in_band: np.ndarray,
    out_of_band: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """The impulses in `left` [seams, G], by turns with the covariance [G, G] of all else."""
    width = len(fade)
    # A row for each sample at which an echo may switch, and one for steady in-band noise.
    shapes = np.vstack([np.triu(np.ones((width + 1, width))) - fade, np.ones(width)])
    powers = np.full(len(shapes), 2 / width)
    white = out_of_band[0, 0].real + 1e-7
    for _ in range(ROUNDS):
        covariance = in_band * ((shapes.T * powers) @ shapes) + out_of_band + white * np.eye(width)
        impulses, matched, precision = _greedy(left, np.linalg.inv(covariance), threshold)
        # MacKay's update, with one imagined observation that keeps short frames from overfitting.
        seen, expected = matched.T @ matched.conj(), precision.sum(0)
        above, below = (((shapes @ (x * in_band.T).real) * shapes).sum(1) for x in (seen, expected))
        powers = powers * (CAUTION * powers * above + 0.1) / (powers * below + 0.1)
        white = max(white * np.trace(seen).real / np.trace(expected).real, 1e-7)
    return impulses


def _greedy(
    left: np.ndarray, inverse: np.ndarray, threshold: float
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
        evidence = abs(matched) ** 2 / diagonal * (variance == 0)
        best = evidence.argmax(1)
        taken = rows[evidence[rows, best] > threshold]
        if not len(taken):
            break
        at = taken, best[taken]
        variance[at] = (evidence[at] - 1) / diagonal[at]
        column = precision[taken, :, best[taken]]
        scaled = column / (1 / variance[at] + diagonal[at])[:, None]
        matched[taken] -= scaled * matched[at][:, None]
        precision[taken] -= scaled[:, :, None] * column[:, None].conj()
    return variance * matched, matched, precision


def _most(width: int) -> int:
    return width // 4 + 3
