"""Draw the manual's pictures of the method: python -m examples.paper.pictures [output folder].

With the folder of a full run, the picture of the studies is drawn as well.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import xdenoise
from examples.paper import figures

IMAGES = Path(__file__).parents[2] / "docs" / "images"
SIGNAL, NOISE, ERROR = "#0072B2", "#8A8A8A", "#D55E00"


def oblique() -> Figure:
    """Project one observation at right angles and along the noise."""
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    rng = np.random.default_rng(0)
    along, noise = np.array([1.0, 0.0]), np.array([0.8, 0.6])
    cloud = np.outer(rng.normal(0, 0.9, 250), along) + np.outer(rng.normal(0, 0.7, 250), noise)
    true = -0.7 * along
    observed = true + 2 * noise
    ends = {"Orthogonal: at right angles": observed * along, "Oblique: along the noise": true}
    for axis, (title, end) in zip(figure.subplots(1, 2), ends.items(), strict=True):
        axis.plot(*cloud.T, ".", color="0.85", markersize=4, zorder=0)
        axis.axhline(0, color=SIGNAL, zorder=1)
        axis.axline(true, observed, color=NOISE, linestyle="--", linewidth=1, zorder=1)
        axis.annotate("", end, observed, arrowprops={"arrowstyle": "-|>", "lw": 2, "shrinkB": 4})
        axis.plot(*observed, "o", color="black")
        axis.plot(*true, "o", color=SIGNAL, markersize=8, zorder=3)
        axis.text(observed[0] - 0.12, observed[1] + 0.05, "observed", ha="right")
        axis.text(true[0] - 0.05, 0.13, "true signal", ha="right", color=SIGNAL)
        axis.text(2.55, 0.08, "dynamic space", ha="right", color=SIGNAL)
        axis.text(-1.85, -1.15, "direction of the noise", color="0.35")
        if np.array_equal(end, true):
            axis.text(-0.6, -0.33, "no error", color=ERROR, weight="bold")
        else:
            axis.plot([true[0], end[0]], [0, 0], color=ERROR, linewidth=4, zorder=2)
            axis.text(0.1, -0.33, "error", color=ERROR, weight="bold", ha="center")
        axis.set(title=title, xlim=(-2.6, 2.6), ylim=(-1.5, 1.7), aspect=1, xticks=[], yticks=[])
    return figure


def forecast() -> Figure:
    """Forecast one station of a simulated panel, with its interval."""
    observed = xdenoise.simulate(n_time=420, rng=0).observed
    past = observed[:400]
    denoised, fit = past.denoise.optimal()
    bands = past.denoise.forecast(fit, steps=20, quantiles=(0.05, 0.5, 0.95))
    low, middle, high = bands.isel(station=0)
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    axis = figure.subplots()
    axis.plot(observed.time[360:], observed[360:, 0], ".", color="0.3", label="observed")
    axis.plot(past.time[360:], denoised[360:, 0], color=SIGNAL, label="denoised")
    axis.plot(middle.time, middle, color=ERROR, label="forecast")
    axis.fill_between(low.time, low, high, color=ERROR, alpha=0.2, lw=0, label="90% interval")
    axis.set(xlabel="time", ylabel="station 0")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def overview() -> Figure:
    """Draw what "Getting started" draws."""
    result = xdenoise.simulate(unstructured_fraction=0.1, rng=0).observed.denoise.optimal()
    return result.plot(sel={"station": 7, "time": slice(0, 150)}, modes=2)


def memory() -> Figure:
    """Draw the memory of a fit that has kept its noise."""
    observed = xdenoise.simulate(n_time=1600, noise_autocorrelation=0.4, rng=0).observed
    with warnings.catch_warnings(action="ignore", category=xdenoise.DenoiseWarning):
        diagnostics = observed.denoise.optimal().diagnostics
    figure = Figure(figsize=(8, 2.8), layout="constrained")
    xdenoise.plot.noise_memory(diagnostics, ax=figure.subplots())
    return figure


def save(figure: Figure, name: str) -> None:
    """Write a small file, on opaque white so that it reads on a dark page too."""
    path = IMAGES / name
    figure.savefig(path, dpi=110, facecolor="white")
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )


if __name__ == "__main__":
    save(oblique(), "oblique.png")
    save(forecast(), "forecast.png")
    save(overview(), "overview.png")
    save(memory(), "memory.png")
    for folder in sys.argv[1:2]:
        results = pd.read_csv(Path(folder) / "simulations.csv")
        save(figures.FIGURES["angles"](results), "paper-angles.png")
