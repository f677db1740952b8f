"""Draws the share of data delivered against the error rate. Needs matplotlib."""

from collections.abc import Mapping, Sequence
from typing import BinaryIO

from ..errors import MissingDependencyError
from .simulation import Outcome

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise MissingDependencyError("matplotlib", "plot") from error

Curves = Mapping[str, Sequence[tuple[float, Outcome]]]  # by name, the outcome at each error rate


def plot_delivery(panels: Mapping[str, Curves], file: BinaryIO, format: str) -> None:
    """One panel for each kind of link, side by side. Bands show the 95% intervals."""
    figure = Figure(figsize=(1.4 + 4.8 * len(panels), 4.4), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for name, points in curves.items():
            rates = [rate for rate, _ in points]
            axes.plot(rates, [100 * outcome.share for _, outcome in points], marker=".", label=name)
            low, high = ([100 * outcome.interval[end] for _, outcome in points] for end in (0, 1))
            axes.fill_between(rates, low, high, alpha=0.15)
        axes.set(xscale="log", title=title, xlabel="rate of each error, per symbol", ylim=(-2, 102))
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel("data delivered (%)")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(file, format=format, dpi=100)
