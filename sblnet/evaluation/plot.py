"""BER curves as a figure."""

import math
import textwrap
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoMinorLocator, MaxNLocator

from sblnet.core.text import one_line
from sblnet.evaluation.results import Comparison
from sblnet.evaluation.statistics import Estimate

Style = tuple[str, str, str]

# Colour, marker and dashes, the same in every figure. The dashes tell the family, and the markers
# keep the curves apart in grey. No marker is the downward arrow of an upper limit.
_STYLES: dict[str, Style] = {
    "conventional": ("#000000", "o", "-"),
    "blanking": ("#8c8c8c", "x", ":"),
    "clipping": ("#a6761d", "+", ":"),
    "cs-ls": ("#999933", "1", ":"),
    "mmse": ("#aa4499", "2", ":"),
    "mmse-nsi": ("#6a3d9a", "3", ":"),
    "sbl-null": ("#0072b2", "s", "--"),
    "sbl-all": ("#56b4e9", "D", "--"),
    "sbl-sequential": ("#44aa99", "<", "--"),
    "sbl-feedback": ("#332288", ">", "--"),
    "sbl-robust": ("#cc79a7", "h", "-"),
    "unfolded-null": ("#882255", "p", "-"),
    "sbl-ep": ("#e69f00", "^", "-"),
    "sbl-turbo": ("#117733", "d", "-"),
    "unfolded": ("#d7191c", "*", "-"),
    "genie": ("#000000", "", "-."),
}
_SPARE_STYLES: list[Style] = [
    (colour, marker, dashes)
    for dashes in ("-", "--")
    for colour, marker in zip(
        ("#009e73", "#e7298a", "#1f4fd8", "#d55e00", "#7b3294", "#5f6b00", "#00a5b8"),
        "PXH8sD^",
        strict=True,
    )
]

# The rate from which a receiver counts as failing, the top of the axis, and what it counts.
_BIT_AXIS, _PACKET_AXIS = (0.05, 0.7, "Bit"), (1.0, 1.15, "Packet")
_LABEL_WIDTH, _TITLE_WIDTH = 28, 72  # Characters.


def plot(comparison: Comparison) -> Figure:
    """BER against SNR, with 95 % intervals shaded, and upper limits where there were no errors."""
    figure = Figure(figsize=(7.2, 4.6), dpi=200, layout="constrained")
    axes = figure.subplots()
    rates = {label: curve.bit_error_rates() for label, curve in comparison.curves.items()}
    spare = cycle(_SPARE_STYLES)
    handles = [_draw(axes, rates[label], _STYLES.get(label) or next(spare)) for label in rates]
    labels = [_wrapped(label, _LABEL_WIDTH) for label in rates]
    if any(not ber.value for curve in rates.values() for ber in curve.values()):
        handles.append(
            Line2D(
                [],
                [],
                color="0.3",
                marker=r"$\overline{\downarrow}$",
                markersize=8,
                markeredgewidth=0.1,
                linestyle="",
            )
        )
        labels.append("no errors:\nupper limit")
    _frame(axes, comparison, list(rates.values()))
    legend = axes.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=8.5,
        handlelength=3,
    )
    for text in (*legend.get_texts(), axes.title):
        text.set_parse_math(False)
    return figure


def _wrapped(text: str, width: int) -> str:
    """At most two lines, so that a long label leaves room for the curves."""
    return textwrap.fill(one_line(text), width, max_lines=2, placeholder="…")


def _draw(axes: Axes, rates: dict[float, Estimate], style: Style) -> Line2D:
    colour, marker, dashes = style
    snr_db = list(rates)
    (line,) = axes.plot(
        snr_db,
        [ber.value or math.nan for ber in rates.values()],
        color=colour,
        linestyle=dashes,
        linewidth=1.1,
        marker=marker or ("_" if len(rates) == 1 else ""),
        markersize=6 if marker in "*123+" else 3.8,
        markerfacecolor="none",
        markeredgewidth=0.8,
    )
    # Bars would hide each other, as every receiver has the same SNRs; only a lone point gets one.
    values, lows, highs = np.array(list(rates.values())).T
    erred = values > 0
    axes.fill_between(
        snr_db, lows, highs, where=erred.tolist(), color=colour, alpha=0.11, linewidth=0
    )
    lone = erred & (np.convolve(erred, [1, 1, 1])[1:-1] == 1)
    axes.vlines(np.array(snr_db)[lone], lows[lone], highs[lone], color=colour, linewidth=0.8)
    for snr, ber in rates.items():
        if not ber.value:
            axes.plot(snr, ber.high, color=colour, marker=marker or "_", markersize=4, mfc="none")
            arrow = {"arrowstyle": "<-", "color": colour, "linewidth": 0.8, "mutation_scale": 7}
            arrow |= {"shrinkA": 0, "shrinkB": 0}
            axes.annotate(
                "", (snr, ber.high), (0, -10), textcoords="offset points", arrowprops=arrow
            )
    return line


def _frame(axes: Axes, comparison: Comparison, curves: list[dict[float, Estimate]]) -> None:
    points = [(snr, ber.value or ber.high) for curve in curves for snr, ber in curve.items()]
    lowest = min(comparison.target_ber, *(ber for _, ber in points))
    # Far to the left every receiver fails alike, which is not worth the width.
    failing, ceiling, unit = _PACKET_AXIS if comparison.counts_packets else _BIT_AXIS
    working = min((snr for snr, ber in points if ber < failing), default=-math.inf)
    grid = sorted({snr for snr, _ in points})
    first = max((snr for snr in grid if snr < working), default=grid[0])
    margin = max(0.02 * (grid[-1] - first), 0.25)
    axes.set(yscale="log", ylim=(lowest / 2.5, ceiling), xlim=(first - margin, grid[-1] + margin))
    axes.set(xlabel=f"{comparison.snr_name} (dB)", ylabel=f"{unit} error rate")
    axes.set_title(_wrapped(comparison.title, _TITLE_WIDTH), fontsize=11)
    axes.axhline(comparison.target_ber, color="0.55", linewidth=0.7, zorder=1)
    axes.grid(which="major", color="0.87", linewidth=0.5)
    axes.set_axisbelow(True)
    offset = comparison.ebn0_offset_db
    top = axes.secondary_xaxis("top", functions=(partial(np.add, offset), partial(np.add, -offset)))
    top.set_xlabel("$E_b/N_0$ (dB)", fontsize=9)
    for axis in (axes, top):
        axis.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))
        axis.xaxis.set_minor_locator(AutoMinorLocator())
        axis.tick_params(which="both", direction="in", labelsize=9)
