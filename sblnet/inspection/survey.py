"""Two passes over a capture, in bounded memory, that gather what there is to say about it."""

from os import PathLike
from typing import Any

import numpy as np
from scipy import signal, special

from sblnet.captures import Source
from sblnet.captures.given import as_source
from sblnet.inspection import report
from sblnet.inspection.findings import Findings, mains_obstacle
from sblnet.inspection.fit import fit_model
from sblnet.inspection.mains import Envelope, find_mains
from sblnet.inspection.spectrum import Spectrogram, find_carriers, notches, power

_FEWEST = 64  # Samples.
_RUNS, _RUN = 16, 2**16  # The excerpt of a long capture, from which its model is fitted.
_FALSE_ALARM = 1e-5  # The share of Gaussian samples that count as impulses.


class Inspection(Findings):
    """What noise is in a capture. Printing it gives the report of `sblnet inspect`."""

    def __str__(self) -> str:
        return f"{report.figures(self)}\n\n{report.recipe(self)}"

    def plot(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Save the spectrogram and the mean spectrum as a .png, .pdf or .svg file."""
        report.plot(self, path, overwrite)


def inspect_capture(capture: str | PathLike[str] | Source, **options: Any) -> Inspection:
    """Describe the noise in a file, given the options of `open_capture`, or in a Source."""
    if isinstance(capture, Source) and options:
        raise TypeError(f"the capture is open already, so {', '.join(options)} cannot apply")
    source = as_source(capture, options)
    if source.length < _FEWEST:
        raise ValueError(f"{source.length} samples are too few to describe; {_FEWEST} are needed")
    offset, rms = _level(source)

    def scaled(block: np.ndarray) -> np.ndarray:
        return (block.astype(np.result_type(block, float)) - offset) / rms

    run = source.length if source.length <= _RUNS * _RUN else _RUN
    starts = np.linspace(0, source.length - run, 1 if run == source.length else _RUNS).astype(int)
    runs = np.stack([scaled(source.read(start, run)) for start in starts])
    carriers, pulse_period = find_carriers(runs)
    taps = notches(carriers, runs)
    rest = _filtered(runs, taps)
    threshold = _threshold(rest, _step(runs))

    rate, kept = source.sample_rate, source.length - len(taps) + 1
    envelope = Envelope(kept, rate) if rate and not mains_obstacle(source) else None
    spectrogram, tail = Spectrogram(source.length), np.zeros(0)
    peak, fourth, impulses, impulse_energy = 0.0, 0.0, 0, 0.0
    for block in map(scaled, source.blocks()):
        spectrogram.add(block)
        powers = power(block)
        peak, fourth = max(peak, powers.max()), fourth + powers @ powers
        block = np.concatenate([tail, block])
        powers, tail = power(_filtered(block[None], taps)[0]), block[len(block) - len(taps) + 1 :]
        loud = powers[powers > threshold]
        impulses, impulse_energy = impulses + len(loud), impulse_energy + loud.sum()
        if envelope:
            envelope.add(powers)

    mains = find_mains(envelope.cells, envelope.rate) if envelope else None
    return Inspection(
        source,
        offset,
        rms,
        peak=rms * float(peak) ** 0.5,
        kurtosis=float(fourth / source.length),
        impulse_share=impulses / kept,
        impulse_power=min(float(impulse_energy / source.length), 1.0),
        pulse_period=pulse_period,
        mains=mains,
        carriers=carriers,
        spectrogram=spectrogram.result(source.is_complex),
        model=fit_model(rest, power(rest) > threshold, carriers, mains, rate),
    )


def _level(source: Source) -> tuple[float, float]:
    """The offset, and the rms about it; safe at any scale."""
    sizes, means, spreads = [], [], []
    for block in source.blocks():
        block = block.astype(np.result_type(block, float))
        scale = abs(block).max() or 1.0
        sizes.append(len(block))
        means.append((block / scale).mean() * scale)
        spreads.append((block / scale).std() * scale)
    shares = np.array(sizes) / source.length
    mean = shares @ means
    rms = np.hypot.reduce(np.sqrt(shares) * np.hypot(spreads, abs(means - mean)))
    if rms <= 1e-14 * abs(mean):
        raise ValueError(f"every sample is {mean:.6g}: there is no noise to describe")
    if source.is_complex:
        return 0.0, float(np.hypot(rms, abs(mean)))
    return float(mean), float(rms)


def _filtered(runs: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return signal.oaconvolve(runs, taps[None], "valid", axes=1) if len(taps) > 1 else runs


def _step(runs: np.ndarray) -> float:
    """The converter's step, or a negligible one if the samples are not coarsely quantised."""
    gaps = np.diff(np.unique(runs.real))
    return float(gaps.min()) if len(gaps) > 1 else 0.0


def _threshold(runs: np.ndarray, step: float) -> float:
    """The power past which a sample is an impulse."""
    half = 1.0 if np.iscomplexobj(runs) else 0.5
    median, limit = special.gammainccinv(half, [0.5, _FALSE_ALARM])
    # A background that only flips the last bit has a median of nothing.
    return float(max(np.median(power(runs)) * limit / median, (2.5 * step) ** 2, 1e-10))
