"""A noise model for a recipe: a background, impulses on it, and carriers."""

import math
from typing import Any

import numpy as np
from scipy import fft, signal

from sblnet.inspection.mains import Mains
from sblnet.inspection.spectrum import Carrier, frame_size, periodograms, power

Spec = dict[str, Any]
_FLAT = 0.85  # The least flatness (geometric over arithmetic mean) of a spectrum called white.
_RINGING = 0.75  # The flatness under which the impulses' own spectrum shows a resonance.
_BINS = 32  # Of a fitted spectrum, and the fewest frames that it is averaged over.
_MOST_TERMS, _EM_STEPS, _HISTOGRAM_BINS = 4, 150, 400
_LEAST_GAIN = 2e-4  # Nats a sample that a further term of the mixture must add.
_IN_RUNS = 0.2  # The correlation of neighbouring impulses from which they count as bursts.
_FEWEST_LOUD = 30  # Samples, for that correlation to mean anything.


def fit_model(
    runs: np.ndarray,
    loud: np.ndarray,
    carriers: list[Carrier],
    mains: Mains | None,
    sample_rate: float | None,
) -> Spec:
    """A mapping that `noise_model` takes.

    Args:
        runs: [runs, length], without the carriers, in units of the capture's rms.
        loud: [runs, length], where the impulses are.
    """
    weights, variances = fit_mixture(runs)
    total, quiet = float(weights @ variances), float(variances[0])
    size = frame_size(runs.shape[1], _BINS, _BINS)
    spectra = periodograms(runs, size)
    background = _quiet_spectrum(spectra, periodograms(loud.astype(float), size))

    parts: list[tuple[Spec, float]] = []
    is_coloured = _flatness(background) < _FLAT
    if is_coloured:
        levels = 10 * np.log10(background / background.max())
        parts.append(({"kind": "coloured", "spectrum_db": np.round(levels, 1).tolist()}, quiet))
    if len(weights) > 1:
        # What the coloured part supplies is taken out of the others.
        rest = variances - 0.99 * quiet * is_coloured
        pulses = (spectra.mean(axis=0) - quiet * background / background.mean()).clip(0)
        if mains and sample_rate and mains.share * total > 0.5 * (total - quiet):
            spec = _cyclo(weights, rest, pulses, mains, sample_rate)
        elif _flatness(pulses) < _RINGING:
            spec = _ringing(weights, rest, pulses, np.isrealobj(runs))
        else:
            spec = _bursts(weights, rest, loud)
        parts.append((spec, float(weights @ rest)))
    elif not is_coloured:
        parts.append(({"kind": "gaussian"}, total))
    if carriers:
        frequencies = [round(carrier.frequency, 6) for carrier in carriers]
        shares = [carrier.share for carrier in carriers]
        spec = {"kind": "carriers", "frequencies": frequencies, "powers": _shares(shares)}
        parts.append((spec, sum(shares)))
    if len(parts) == 1:
        return parts[0][0]
    specs, powers = zip(*parts, strict=True)
    return {"kind": "sum", "parts": list(specs), "powers": _shares(powers)}


def fit_mixture(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights and rising variances of a Gaussian mixture of up to four terms, by EM."""
    powers = power(samples).ravel()
    # A floor keeps the exact zeros of a quantised capture from becoming a term of their own.
    powers = powers + 1e-2 * np.median(powers) + 1e-9 * powers.mean() + 1e-30
    # A fine histogram stands in for the samples.
    counts, edges = np.histogram(np.log(powers), _HISTOGRAM_BINS)
    sums, _ = np.histogram(np.log(powers), edges, weights=powers)
    values, counts = sums[counts > 0] / counts[counts > 0], counts[counts > 0]
    half = 1.0 if np.iscomplexobj(samples) else 0.5  # Half the real dimensions of a sample.

    best, best_score = (np.ones(1), np.array([powers.mean()])), -math.inf
    for terms in range(1, _MOST_TERMS + 1):
        weights = 0.2 ** np.arange(terms) / (0.2 ** np.arange(terms)).sum()
        variances = np.geomspace(
            np.median(powers), max(values[-1] / 4, 2 * np.median(powers)), terms
        )
        for _ in range(_EM_STEPS):
            joint = np.log(weights) - half * (np.log(variances) + values[:, None] / variances)
            evidence = np.logaddexp.reduce(joint, axis=1)
            members = counts[:, None] * np.exp(joint - evidence[:, None]) + 1e-30
            weights, variances = members.sum(0) / counts.sum(), values @ members / members.sum(0)
        # The Bayesian information criterion, and a floor under the gain for many samples.
        score = counts @ evidence - terms * (math.log(len(powers)) + _LEAST_GAIN * len(powers))
        order = variances.argsort()
        if score > best_score and (np.diff(np.log(variances[order])) > math.log(2)).all():
            best, best_score = (weights[order], variances[order]), score
    return best


def _quiet_spectrum(spectra: np.ndarray, loud_spectra: np.ndarray) -> np.ndarray:
    """The mean spectrum of the frames that impulses touch least."""
    touched = loud_spectra.sum(axis=1)
    mean = spectra[touched <= np.quantile(touched, 0.1)].mean(axis=0)
    return mean + 1e-6 * mean.max() + 1e-30


def _flatness(spectrum: np.ndarray) -> float:
    spectrum = spectrum + 1e-3 * spectrum.mean() + 1e-30
    return float(np.exp(np.log(spectrum).mean()) / spectrum.mean())


def _cyclo(
    weights: np.ndarray, variances: np.ndarray, pulses: np.ndarray, mains: Mains, rate: float
) -> Spec:
    pole = np.clip(fft.ifft(pulses)[1].real / (pulses.mean() + 1e-30), -0.95, 0.95)
    return {
        "kind": "cyclo",
        "shares": _shares(weights),
        "levels_db": np.round(10 * np.log10(variances / variances[0]), 1).tolist(),
        "poles": [0.0] + [round(float(pole), 2)] * (len(weights) - 1),
        "mains": mains.nominal,
        "sample_rate": rate,
    }


def _ringing(weights: np.ndarray, variances: np.ndarray, pulses: np.ndarray, is_real: bool) -> Spec:
    """Damped pulses whose correlation lasts as long as that measured, with the same kurtosis."""
    size = len(pulses)
    side = pulses * (fft.fftfreq(size) >= 0) if is_real else pulses
    correlation = fft.ifft(side)[: size // 4 + 1] / side.mean()
    # The frames' own window shortens the correlation by this much.
    taper = fft.ifft(power(fft.fft(signal.get_window("hann", size), 2 * size))).real
    fall = -np.log(abs(correlation) * taper[0] / taper[: len(correlation)] + 1e-9)
    lag = int(np.argmax(fall > 1)) or len(fall) - 1
    decay = float(np.clip(lag / max(fall[lag], 1e-3), max(lag - 1, 0.3), 100))
    excess = variances - variances[0]
    spread = weights @ excess**2 / (weights @ excess) ** 2 - 1
    # Pulses of envelope h at this rate have a spread of Σh⁴ / (rate (Σh²)²).
    rate = math.tanh(1 / decay) / max(spread, 1e-3)
    return {
        "kind": "ringing",
        "rate": _short(min(rate, 1)),
        "frequency": round(float(np.angle(correlation[1])) / math.tau, 3),
        "decay": _short(decay),
        "background": _short(variances[0] / (weights @ variances)),
    }


def _bursts(weights: np.ndarray, variances: np.ndarray, loud: np.ndarray) -> Spec:
    """A Markov chain if impulses come in runs, and otherwise the mixture itself."""
    marks = loud - loud.mean()
    lagged = np.array([(marks[:, lag:] * marks[:, : -lag or None]).mean() for lag in range(6)])
    share = float(weights[1:].sum())
    if lagged[1] <= _IN_RUNS * lagged[0] or loud.sum() < _FEWEST_LOUD or share > 0.9:
        relative = [_short(variance / variances[0]) for variance in variances]
        return {"kind": "mixture", "weights": _shares(weights), "variances": relative}
    # Missed samples of a burst lower every lag alike, so the fall from lag to lag is the chain's.
    kept = float(np.clip(lagged[2:].sum() / lagged[1:-1].sum(), 0.1, 0.999))
    level = weights[1:] @ variances[1:] / share / variances[0]
    return {
        "kind": "markov",
        "share": _short(share),
        "length": _short(1 / ((1 - kept) * (1 - share))),
        "level_db": round(10 * math.log10(level), 1),
    }


def _short(value: float) -> float:
    return float(f"{value:.3g}")


def _shares(values: Any) -> list[float]:
    return [_short(value / sum(values)) for value in values]
