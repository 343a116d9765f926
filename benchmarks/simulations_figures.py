"""Draw the results of `benchmarks.simulations`."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_COLOURS = {"james-stein": "#E69F00", "constant": "#0072B2", "minimax": "#009E73"}
_PAIRWISE = "#CC79A7"
_CHANGE = "change in risk (%)"


def draw_changes(axis: Axes, results: pd.DataFrame) -> None:
    """Draw one run of `simulate`. The pooled mean would be off the scale, and is left out."""
    axis.axhline(0, color="black", linewidth=0.8)
    for name, rows in results.groupby("estimator", sort=False):
        if name not in ("single", "pooled"):
            colour = next((c for base, c in _COLOURS.items() if base in name), _PAIRWISE)
            style = "--" if name.endswith("cv") else ":" if name.startswith("oracle") else "-"
            axis.semilogx(rows["spread"], rows["change"], style, color=colour, label=name)
    axis.set_title(f"{results['family'].iloc[0]}, T = {results['T'].iloc[0]}")


def draw_grid(figure: Figure, results: pd.DataFrame) -> None:
    """Draw many runs, with a row for each family and a column for each T."""
    axes = figure.subplots(results["family"].nunique(), results["T"].nunique(), sharey=True)
    for axis, (_, run) in zip(axes.flat, results.groupby(["family", "T"], sort=False), strict=True):
        draw_changes(axis, run)
    figure.legend(*axes.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    figure.supxlabel("variance of the true means")
    figure.supylabel(_CHANGE)


def draw_oracle(figure: Figure, results: pd.DataFrame) -> None:
    """Draw one run with the oracles."""
    axis = figure.subplots()
    draw_changes(axis, results)
    axis.set(xlabel="variance of the true means", ylabel=_CHANGE)
    figure.legend(loc="outside right center")


def draw_two_tasks(figure: Figure, pairs: pd.DataFrame, risks: pd.DataFrame) -> None:
    """Draw the results of `two_tasks` and `risk_by_similarity` side by side."""
    left, right = figure.subplots(1, 2)
    left.axhline(0, color="black", linewidth=0.8)
    for size, rows in pairs.groupby("N"):
        (line,) = left.plot(rows["difference"], rows["exact"], label=f"N = {size}")
        left.plot(rows["difference"], rows["change"], ".", color=line.get_color())
        right.plot(risks.index, risks[size] / risks[size].iloc[0], color=line.get_color())
    left.set(xlabel="difference of the true means", ylabel=_CHANGE)
    left.set_title("a = 1: exact (lines) and simulated (dots)")
    left.legend()
    right.axvline(2, color="black", linestyle=":")
    right.set(xlabel="similarity a", ylabel="risk over that of the plain means")
    right.set_title("True means one apart: a = 2 is best")


def save_figures(
    results: pd.DataFrame, oracle: pd.DataFrame, pairs: pd.DataFrame, risks: pd.DataFrame, to: Path
) -> None:
    """Save the three figures as PNG files in the folder `to`."""
    sizes = {"simulations": (12, 6), "oracle": (8, 4), "two-tasks": (10, 4)}
    figures = {name: Figure(size, layout="constrained") for name, size in sizes.items()}
    draw_grid(figures["simulations"], results)
    draw_oracle(figures["oracle"], oracle)
    draw_two_tasks(figures["two-tasks"], pairs, risks)
    for name, figure in figures.items():
        figure.savefig(to / f"{name}.png", dpi=120)
