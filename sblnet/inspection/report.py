"""An inspection as words, as a picture in the terminal, and as a figure."""

from os import PathLike

import numpy as np
import yaml
from rich.text import Text

from sblnet.core.files import atomic
from sblnet.core.plot_file import check_plot
from sblnet.inspection.findings import Findings, mains_obstacle

_SHADES = " .:-=+*#%@"
_COLOURS = np.array([(0, 0, 20), (70, 20, 110), (180, 55, 110), (250, 140, 70), (252, 250, 190)])
_WIDEST, _NARROWEST = 110, 20  # Characters, of the picture.
_MOST_DB, _LEAST_DB = 60, 15  # From dark to light.
_PREFIXES = dict(zip(range(-12, 12, 3), ["p", "n", "µ", "m", "", "k", "M", "G"], strict=True))


def figures(found: Findings) -> str:
    """The figures, one a line."""
    source, rate = found.source, found.source.sample_rate
    length = f"{source.length:,} {'complex' if source.is_complex else 'real'} samples"
    unit = f" {source.metadata['unit']}" if source.metadata.get("unit") else ""
    offset = f", about a mean of {found.offset:.3g}{unit}" if found.offset else ""
    repeats = ""
    if period := found.pulse_period:
        repeats = (
            f"; they repeat every {_si(period / rate, 's') if rate else f'{period:.1f} samples'}"
        )
    rows = [
        ("rate", _si(rate, "Hz", 9) if rate else "not in the file; --sample-rate gives it"),
        ("length", length + (f", {_si(source.length / rate, 's')}" if rate else "")),
        ("level", f"rms {found.rms:.4g}{unit}, peak {found.peak:.4g}{unit}{offset}"),
        ("kurtosis", f"{found.kurtosis:.2f} (Gaussian noise has {3 - source.is_complex})"),
        (
            "impulses",
            f"{_percent(found.impulse_share)} of the samples, "
            f"with {_percent(found.impulse_power)} of the power{repeats}",
        ),
        ("mains", _mains(found)),
    ]
    if len(source.channels) > 1:
        rows.insert(
            0, ("channel", f"{source.channels[source.channel]}, of {', '.join(source.channels)}")
        )
    carriers = [
        f"{_frequency(found, carrier.frequency, 5)}: {_percent(carrier.share)} of the power, "
        f"{carrier.height_db:.0f} dB above the floor"
        for carrier in found.carriers
    ]
    rows += [("" if at else "carriers", text) for at, text in enumerate(carriers or ["none"])]
    return "\n".join(f"{name:<10}{text}" for name, text in rows)


def recipe(found: Findings) -> str:
    """The fitted model as YAML, to paste into a recipe."""
    text = yaml.safe_dump(
        {"noise": found.model}, sort_keys=False, default_flow_style=None, width=76
    )
    notes = ["The fitted noise, for a recipe. Frequencies are in cycles a sample."]
    if found.pulse_period:
        notes.append("Its pulses come at random; to keep their rhythm, give the file as the noise.")
    return "".join(f"# {note}\n" for note in notes) + text.rstrip()


def picture(found: Findings, width: int, colour: bool, height: int = 12) -> Text:
    """The spectrogram in `height` lines of at most `width` characters, and an axis."""
    low, high = _band(found)
    labels = {0: high, height // 2: (low + high) / 2, height - 1: low}
    names = {
        row: _frequency(found, value, 3).removesuffix(" cycles a sample")
        for row, value in labels.items()
    }
    margin = max(map(len, names.values())) + 1
    width = max(min(width, _WIDEST) - margin, _NARROWEST)
    grid = _pooled(_pooled(found.spectrogram[::-1], height * (1 + colour)).T, width).T
    decibels, (floor, top) = _decibels(grid)
    levels = ((decibels - floor) / (top - floor)).clip(0, 1)

    text = Text(no_wrap=True)
    for row in range(height):
        text.append(f"{names.get(row, ''):>{margin - 1}} ")
        if colour:  # Half blocks give two rows a line.
            for upper, lower in levels[2 * row : 2 * row + 2].T:
                text.append("▀", f"{_colour(upper)} on {_colour(lower)}")
        else:
            text.append(
                "".join(_SHADES[round(level * (len(_SHADES) - 1))] for level in levels[row])
            )
        text.append("\n")
    rate, length = found.source.sample_rate, found.source.length
    end = _si(length / rate, "s") if rate else f"{length:,} samples"
    legend = f"{top - floor:.0f} dB from " + ("dark to light" if colour else "' ' to '@'")
    text.append(f"{'':{margin}}0{legend:^{max(width - 1 - len(end), 0)}}{end}")
    return text


def plot(found: Findings, path: str | PathLike[str], overwrite: bool) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    path, source = check_plot(path, overwrite), found.source
    rate = source.sample_rate or 1.0
    low, high = (edge * rate for edge in _band(found))
    step = (high - low) / len(found.spectrogram)
    decibels, (floor, top) = _decibels(found.spectrogram)

    figure = Figure(figsize=(10, 4.5), dpi=150, layout="constrained")
    axes, side = figure.subplots(1, 2, sharey=True, width_ratios=(5, 1))
    extent = (0, source.length / rate, low - step / 2, high - step / 2)
    image = axes.imshow(
        decibels, "magma", aspect="auto", origin="lower", extent=extent, vmin=floor, vmax=top
    )
    axes.set_title(source.path.name if source.path else "", parse_math=False)
    if source.sample_rate:
        axes.set(xlabel="Time", ylabel="Frequency")
        axes.xaxis.set_major_formatter(EngFormatter("s"))
        axes.yaxis.set_major_formatter(EngFormatter("Hz"))
    else:
        axes.set(xlabel="Sample", ylabel="Frequency (cycles a sample)")
    frequencies = low + step * np.arange(len(decibels))
    side.plot(_decibels(found.spectrogram.mean(axis=1))[0], frequencies, linewidth=0.8)
    side.set(xlabel="Mean (dB)", ylim=extent[2:])
    side.grid(alpha=0.3)
    figure.colorbar(image, ax=side, label="Power density over its mean (dB)", aspect=30)
    with atomic(path) as scratch:
        figure.savefig(scratch)


def _mains(found: Findings) -> str:
    if mains := found.mains:
        return (
            f"{mains.nominal} Hz: the power swings by {mains.depth_db:.1f} dB, "
            f"{2 * mains.frequency:.2f} times a second"
        )
    obstacle = mains_obstacle(found.source)
    return f"cannot be told: {obstacle}" if obstacle else "no periodicity at 50 or 60 Hz"


def _band(found: Findings) -> tuple[float, float]:
    return -0.5 * found.source.is_complex + 0.0, 0.5


def _frequency(found: Findings, cycles: float, digits: int) -> str:
    rate, cycles = found.source.sample_rate, round(cycles, 5) + 0.0
    return _si(cycles * rate, "Hz", digits) if rate else f"{cycles:.{digits}g} cycles a sample"


def _si(value: float, unit: str, digits: int = 4) -> str:
    exponent = int(np.clip(np.log10(abs(value) or 1) // 3 * 3, -12, 9))
    return f"{value / 10.0**exponent:.{digits}g} {_PREFIXES[exponent]}{unit}"


def _percent(share: float) -> str:
    return f"{np.format_float_positional(100 * share, 3, fractional=False, trim='-')} %"


def _decibels(powers: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """`powers` in dB, and the range of them that is worth showing."""
    decibels = 10 * np.log10(powers + 1e-12)
    top = float(np.quantile(decibels, 0.999))
    floor = max(float(np.quantile(decibels, 0.02)), top - _MOST_DB)
    return decibels, (floor, max(top, floor + _LEAST_DB))


def _pooled(table: np.ndarray, rows: int) -> np.ndarray:
    """`table` averaged, or repeated, to `rows` rows."""
    starts = np.arange(rows) * len(table) // rows
    counts = np.diff(starts, append=len(table)).clip(1)
    return np.add.reduceat(table, starts) / counts[:, None]


def _colour(level: float) -> str:
    stops = np.linspace(0, 1, len(_COLOURS))
    return "#" + "".join(f"{round(np.interp(level, stops, part)):02x}" for part in _COLOURS.T)
