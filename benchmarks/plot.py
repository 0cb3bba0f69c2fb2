"""The picture in the README."""

from __future__ import annotations

import io

from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from .servers import ALONE, OURS

_STYLES = {
    OURS: ("#0b6bcb", "-", 3),
    ALONE: ("#888888", ":", 1.5),
    "Apache": ("#c4432b", "-", 1.5),
    "nginx": ("#2e8540", "-", 1.5),
}


def draw(rates: dict[int, dict[str, float]]) -> bytes:
    figure = Figure(figsize=(7, 4.1), layout="constrained")
    axes = figure.subplots()
    for name, (colour, dashes, width) in _STYLES.items():
        values = [row[name] for row in rates.values()]
        axes.loglog(list(rates), values, dashes, color=colour, linewidth=width, marker="o", markersize=4, label=name)
    axes.set_title("Throughput on one core as a list of redirects grows\n(both axes are logarithmic)")
    axes.set(xlabel="redirect rules (log scale)", ylabel="requests a second (log scale)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
