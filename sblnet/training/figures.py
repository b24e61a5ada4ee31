"""The figures of a validation."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor


def by_layer(series: Mapping[str, Sequence[float]]) -> Figure:
    """A small chart for each named series, against the layer."""
    columns = min(len(series), 3)
    rows = -(-len(series) // columns)
    figure = Figure(figsize=(3.2 * columns, 2.6 * rows))
    # Fixed margins: a constrained layout would double the cost of every validation's figures.
    margins = {"left": 0.25 / columns, "bottom": 0.2 / rows, "top": 1 - 0.14 / rows}
    figure.subplots_adjust(**margins, right=0.98, wspace=0.35, hspace=0.5)
    for place, (name, values) in enumerate(series.items(), 1):
        axes = figure.add_subplot(rows, columns, place, title=name, xlabel="Layer")
        axes.plot(range(1, len(values) + 1), values, marker="o")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(color="0.87")
    return figure


def impulses(noise: Tensor, estimate: Tensor) -> Figure:
    """The magnitudes of one symbol's `noise` [N], its `estimate`, and their difference."""
    figure = Figure(figsize=(7.2, 3.4))
    figure.subplots_adjust(left=0.1, right=0.98, bottom=0.14, top=0.89)
    axes = figure.add_subplot(xlabel="Sample", ylabel="Magnitude")
    samples = range(len(noise))
    axes.vlines(samples, 0, noise.abs(), color="0.45", label="true")
    axes.plot(estimate.abs(), "o", color="#d7191c", fillstyle="none", ms=4, label="estimated")
    axes.plot((noise - estimate).abs(), color="#0072b2", linewidth=0.8, label="error")
    figure.legend(loc="upper center", ncols=3, frameon=False)
    return figure
