"""The picture in the README."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from .throughput import ALONE, OURS

_STYLES = {
    OURS: ("#0b6bcb", "-", 3),
    ALONE: ("#888888", ":", 1.5),
    "Apache": ("#c4432b", "-", 1.5),
    "nginx": ("#2e8540", "-", 1.5),
}


def draw(rates: dict[int, dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, (colour, dashes, width) in _STYLES.items():
        values = [row[name] for row in rates.values()]
        axes.loglog(list(rates), values, dashes, color=colour, linewidth=width, marker="o", markersize=4, label=name)
    axes.set(xlabel="redirect rules", ylabel="requests a second, one core")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(path, dpi=110)
