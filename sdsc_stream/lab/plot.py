"""Draws the share of data lost against the error rate, on a logarithmic axis. Needs matplotlib.

Such an axis has no zero. A run that lost nothing is drawn on a floor marked "none", below every measured loss.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

from ..errors import MissingDependencyError
from .simulation import Outcome

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise MissingDependencyError("matplotlib", "plot") from error

_ALWAYS_SHOWN = 1e-3  # the axis reaches down to this loss at least

Curves = Mapping[str, Sequence[tuple[float, Outcome]]]  # by name, the outcome at each error rate


def plot_delivery(panels: Mapping[str, Curves]) -> Figure:
    """One panel for each kind of link, side by side. Bands show the 95% intervals of the runs that lost data."""
    losses = [1 - outcome.share for curves in panels.values() for points in curves.values() for _, outcome in points]
    decades = math.ceil(-math.log10(min([_ALWAYS_SHOWN, *filter(None, losses)])))
    ticks = [10.0**-decade for decade in range(decades + 1)]
    floor = ticks[-1] / 5
    figure = Figure(figsize=(1.4 + 4.2 * len(panels), 4.8), dpi=100, layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for (name, points), marker in zip(curves.items(), cycle("os^Dx")):
            rates = [rate for rate, _ in points]
            lost = [1 - outcome.share for _, outcome in points]
            (line,) = axes.plot(rates, [loss or floor for loss in lost], marker=marker, fillstyle="none", label=name)
            high, low = ([max(1 - outcome.interval[end], floor) for _, outcome in points] for end in (0, 1))
            axes.fill_between(rates, low, high, where=[loss > 0 for loss in lost], color=line.get_color(), alpha=0.12)
        axes.set(xscale="log", xlabel="rate of each error, per symbol")
        axes.set(title=title, yscale="log", ylim=(floor / 1.6, 1.4))
        axes.axhspan(floor / 1.6, floor * 1.6, color="0.92", zorder=0)
        axes.set_yticks([*ticks, floor], [*(f"{100 * tick:g}%" for tick in ticks), "none"])
        axes.set_yticks([], minor=True)
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel("data lost (lower is better)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
