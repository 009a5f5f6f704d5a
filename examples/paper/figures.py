"""One function for each figure, from the rows of `simulations.run`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator

from examples.paper.methods import SHOWN
from examples.paper.simulations import ALPHAS, DEFAULT

COLOURS = {
    "pca": "#009E73",
    "orthogonal": "#E69F00",
    "published": "#0072B2",
    "canonical": "#CC3377",
}
LABELS = {
    "pca": "pca (biased orthogonal)",
    "orthogonal": "orthogonal",
    "published": "optimal, as published",
    "canonical": "optimal, canonical",
}
TRUE_RANK = 4
_ERROR = "MSE / λ"


def _grid(rows: int, columns: int, *, sharey: bool = True) -> tuple[Figure, np.ndarray]:
    # Fixed margins, since a layout engine would draw every figure twice.
    width, height = max(3.3 * columns + 0.9, 8), 2.9 * rows + 0.8
    figure = Figure(figsize=(width, height))
    margins = {"left": 0.8 / width, "right": 1 - 0.2 / width, "bottom": 0.55 / height}
    margins |= {"top": 1 - 0.7 / height, "hspace": 0.38, "wspace": 0.08 if sharey else 0.25}
    axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False, gridspec_kw=margins)
    handles = [Patch(color=COLOURS[method], label=LABELS[method]) for method in SHOWN]
    figure.legend(handles=handles, loc="upper center", ncols=len(SHOWN), frameon=False)
    return figure, axes


def _log(axis: Axes) -> None:
    axis.set_yscale("log")
    axis.yaxis.set_minor_locator(NullLocator())
    axis.grid(axis="y", color="0.92")
    axis.set_axisbelow(True)


def _boxes(axis: Axes, rows: pd.DataFrame, across: str, value: str = "error") -> None:
    """Draw quartiles, whiskers at 5% and 95%, and the runs beyond them."""
    places = sorted(rows[across].unique())
    for at, method in enumerate(SHOWN):
        groups = rows[rows.method == method].groupby(across)[value]
        x, colour = np.arange(len(places)) + 0.2 * (at - 1.5), COLOURS[method]
        low, first, median, third, high = (
            groups.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).unstack().T.values
        )
        axis.vlines(x, low, high, colour, linewidth=1)
        axis.bar(x, third - first, 0.16, first, color=colour)
        axis.hlines(median, x - 0.08, x + 0.08, "black", linewidth=1)
        beyond = [
            (x[place], error)
            for place, (_, errors) in enumerate(groups)
            for error in errors[~errors.between(low[place], high[place])]
        ]
        axis.plot(*np.reshape(beyond, (-1, 2)).T, ".", color=colour, markersize=2.5)
    axis.use_sticky_edges = False
    axis.set_xticks(range(len(places)), [f"{place:g}" for place in places])
    axis.set_xlabel("λ" if across == "lambda" else across)
    _log(axis)


def _against_length(titles: Sequence[dict[str, str]], results: pd.DataFrame) -> Figure:
    """Draw a panel for each setting; `titles` has a mapping from setting to title for each row."""
    figure, axes = _grid(len(titles), len(titles[0]))
    results = results[results.setting.isin([setting for named in titles for setting in named])]
    settings_by_length = results.groupby("T").setting.transform("nunique")
    results = results[settings_by_length == results.setting.nunique()]  # the same axis in all
    for row, named in zip(axes, titles, strict=True):
        for axis, (setting, title) in zip(row, named.items(), strict=True):
            _boxes(axis, results[results.setting == setting], "T")
            axis.axhline(1, color="0.4", linestyle=":")
            axis.set_title(title)
        row[0].set_ylabel(_ERROR)
    return figure


def noise_fraction(results: pd.DataFrame) -> Figure:
    rows = results[results.setting.str.startswith(("lambda", DEFAULT)) & (results["T"] == 400)]
    rows = rows.assign(absolute=rows.error * rows["lambda"])
    figure, ((left, right),) = _grid(1, 2, sharey=False)
    for axis, value, label in ((left, "error", _ERROR), (right, "absolute", "MSE")):
        _boxes(axis, rows, "lambda", value)
        axis.set(ylabel=label, title="T = 400")
    left.axhline(1, color="0.4", linestyle=":")
    return figure


def rank_histograms(results: pd.DataFrame) -> Figure:
    rows = results[results.setting == DEFAULT]
    figure, axes = _grid(1, rows["T"].nunique())
    for axis, (length, group) in zip(axes[0], rows.groupby("T"), strict=True):
        published = group[group.method == "published"]
        bars = [
            (f"bootstrap, α = {alpha}", published[f"rank at {alpha}"], colour)
            for alpha, colour in zip(ALPHAS, ("#003F63", "#0072B2", "#7FC1E8"), strict=True)
        ]
        bars.append(("canonical", group[group.method == "canonical"]["rank"], COLOURS["canonical"]))
        for at, (label, ranks, colour) in enumerate(bars):
            shares = 100 * np.bincount(ranks.astype(int).clip(1, 7), minlength=8)[1:] / len(ranks)
            axis.bar(np.arange(1, 8) + 0.2 * (at - 1.5), shares, 0.2, color=colour, label=label)
        axis.set_xticks(range(1, 8), ["≤1", *"23456", "≥7"])
        axis.set(title=f"T = {length}", xlabel=f"chosen rank (true: {TRUE_RANK})")
    axes[0, 0].set_ylabel("% of runs")
    figure.legends.clear()
    figure.legend(*axis.get_legend_handles_labels(), loc="upper center", ncols=4, frameon=False)
    return figure


def error_by_rank(results: pd.DataFrame) -> Figure:
    rows = results[results.setting == DEFAULT]
    figure, axes = _grid(1, rows["T"].nunique())
    for axis, (length, group) in zip(axes[0], rows.groupby("T"), strict=True):
        for at, method in enumerate(SHOWN):
            own = group[group.method == method]
            x = own["rank"] + 0.2 * (at - 1.5)
            axis.plot(x, own.error, ".", color=COLOURS[method], markersize=4, alpha=0.6)
        axis.axhline(1, color="0.4", linestyle=":")
        axis.set_xticks(range(rows["rank"].min(), rows["rank"].max() + 1))
        axis.set(title=f"T = {length}", xlabel=f"chosen rank (true: {TRUE_RANK})")
        _log(axis)
    axes[0, 0].set_ylabel(_ERROR)
    return figure


def _means(axis: Axes, rows: pd.DataFrame, value: str, label: str) -> None:
    for method in SHOWN:
        groups = rows[rows.method == method].groupby("T")[value]
        mean = groups.mean()
        axis.errorbar(mean.index, mean, groups.sem(), color=COLOURS[method], marker="o", capsize=3)
    axis.set(xscale="log", xlabel="T", ylabel=label)
    axis.set_xticks(mean.index, map(str, mean.index))
    axis.xaxis.set_minor_locator(NullLocator())


def coefficients(results: pd.DataFrame) -> Figure:
    figure, ((axis,),) = _grid(1, 1)
    _means(axis, results[results.setting == DEFAULT], "coefficient_error", "mean ‖B̂ − B‖ / ‖B‖")
    axis.set(ylim=(0, None), title="Error of the VAR coefficients, with its standard error")
    return figure


def forecasts(results: pd.DataFrame) -> Figure:
    rows = results[results.setting == DEFAULT]
    rows = rows.assign(excess=100 * (rows.forecast_error / rows.bound - 1))
    figure, ((left, right),) = _grid(1, 2, sharey=False)
    _means(left, rows, "forecast_error", "one-step MSE")
    left.axhline(rows.bound.mean(), color="0.4", linestyle=":", label="λ + (1 − λ) Tr Σe")
    left.legend(frameon=False)
    right.set_yscale("symlog", linthresh=1)  # sampling error can take it below the bound
    _means(right, rows, "excess", "% above the bound")
    right.yaxis.set_major_formatter("{x:g}")
    right.axhline(0, color="0.4", linestyle=":")
    return figure


def years(yearly: pd.DataFrame) -> Figure:
    figure, ((axis,),) = _grid(1, 1)
    for method in SHOWN:
        axis.plot(yearly[method] / yearly["mean"], color=COLOURS[method], linewidth=1.2)
    axis.axhline(1, color="0.4", linestyle=":")
    axis.set(xlabel="year left out", ylabel="one-step MSE / that of the mean", title="FRED-MD")
    return figure


def _panels(*titles: dict[str, str]) -> Callable[[pd.DataFrame], Figure]:
    return partial(_against_length, titles)


FIGURES = {
    "rank_and_order": _panels(
        *({f"d={d}, p={p}": f"d = {d}, p = {p}" for d in (2, 4, 6)} for p in (1, 2, 3))
    ),
    "stations": _panels({"n=9": "n = 9", "n=12": "n = 12", DEFAULT: "n = 50", "n=200": "n = 200"}),
    "innovation": _panels(
        {
            DEFAULT: "Tr Σe in [0.05, 0.25]",
            "innovation=0.25-0.5": "Tr Σe in [0.25, 0.5]",
            "innovation=0.5-0.8": "Tr Σe in [0.5, 0.8]",
        }
    ),
    "noise_fraction": noise_fraction,
    "unstructured": _panels({DEFAULT: "δ = 0"} | {f"delta={x}": f"δ = {x}" for x in (0.1, 0.5, 1)}),
    "angles": _panels({"theta2=0": "θ₂ = 0", DEFAULT: "θ = π/4", "theta=pi/2": "θ = π/2"}),
    "rank_histograms": rank_histograms,
    "error_by_rank": error_by_rank,
    "coefficients": coefficients,
    "forecasts": forecasts,
}
