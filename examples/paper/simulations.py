"""Section 3 and the appendices: every simulated point, measured once for all the figures.

The paper does not print its grids of values, so these are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

import xdenoise
from examples.paper.methods import denoise

LENGTHS = (100, 400, 2000, 6400)
ALPHAS = (0.01, 0.05, 0.1)
DEFAULT = "d=4, p=2"
TEST_STEPS = 1000
"""Forecasts are scored on this many steps beyond the longest record."""


@dataclass(frozen=True)
class Setting:
    """A change to the paper's Table 1, and the lengths at which it is measured."""

    changes: dict[str, Any]
    lengths: tuple[int, ...]


@dataclass(frozen=True)
class Effort:
    runs: int = 100
    longest: int = LENGTHS[-1]
    n_boot: int = 300


QUICK = Effort(runs=2, longest=400, n_boot=20)

_ENDS, _THREE = (400, 6400), (100, 400, 6400)
SETTINGS = {
    **{
        f"d={d}, p={p}": Setting({"rank": d, "order": p}, LENGTHS if (d, p) == (4, 2) else _THREE)
        for d in (2, 4, 6)
        for p in (1, 2, 3)
    },
    **{f"n={n}": Setting({"n_space": n}, _ENDS) for n in (9, 12, 200)},
    **{
        f"innovation={low}-{high}": Setting({"innovation_range": (low, high)}, _THREE)
        for low, high in ((0.25, 0.5), (0.5, 0.8))
    },
    **{f"lambda={x}": Setting({"noise_fraction": x}, (400,)) for x in (0.01, 0.5, 0.99)},
    **{f"delta={x}": Setting({"unstructured_fraction": x}, _ENDS) for x in (0.1, 0.5, 1)},
    "theta2=0": Setting({"angles": (np.pi / 4, 0, *[np.pi / 4] * 6)}, _THREE),
    "theta=pi/2": Setting({"angles": np.pi / 2}, _THREE),
}


def run(effort: Effort) -> pd.DataFrame:
    """Return a row for each setting, run, length and method."""
    jobs = [(name, seed) for seed in range(effort.runs) for name in SETTINGS]
    bar = tqdm(jobs, "simulations", unit="panel", disable=None)
    return pd.DataFrame(row for name, seed in bar for row in measure(name, seed, effort))


def measure(name: str, seed: int, effort: Effort) -> Iterator[dict[str, Any]]:
    """Draw one long panel, and denoise its first steps for each length."""
    lengths = [length for length in SETTINGS[name].lengths if length <= effort.longest]
    n_time = max(lengths) + TEST_STEPS * (name == DEFAULT)
    panel = xdenoise.simulate(n_time=n_time, rng=seed, **SETTINGS[name].changes)
    for length in lengths:
        part = panel.isel(time=slice(length))
        point = {"setting": name, "run": seed, "T": length, "lambda": panel.noise_fraction}
        test = panel.tail(time=TEST_STEPS) if name == DEFAULT else None
        for row in (*_paper_rows(part, test, effort.n_boot), *_canonical_rows(part, test)):
            yield point | row


def _canonical_rows(panel: xr.Dataset, test: xr.Dataset | None) -> Iterator[dict[str, Any]]:
    denoised, fit = denoise(panel.observed, "canonical")
    row = _row("canonical", int(fit.signal_rank), denoised.values, panel)
    yield row if test is None else row | _var_errors(panel, fit, test)


def _paper_rows(
    panel: xr.Dataset, test: xr.Dataset | None, n_boot: int
) -> Iterator[dict[str, Any]]:
    """Give the paper's three methods the one rank that its bootstrap chooses."""
    observed = panel.observed
    denoised, fit = denoise(observed, "published", estimator=xdenoise.WoutersDiks(n_boot=n_boot))
    rank = int(fit.signal_rank)
    row = _row("published", rank, denoised.values, panel)
    if test is not None:
        row |= _var_errors(panel, fit, test) | _ranks_by_level(observed, rank, n_boot)
    yield row
    for method, values in baselines(observed.values, fit.basis.values).items():
        row = _row(method, rank, values, panel)
        if test is not None:
            row |= _var_errors(panel, denoise(observed, method, rank=rank).diagnostics, test)
        yield row


def baselines(observed: np.ndarray, basis: np.ndarray) -> dict[str, np.ndarray]:
    """Return what `orthogonal` and `pca` would, given the published fit's basis, with no refit."""
    mean = observed.mean(axis=0)
    anomalies = observed - mean
    eofs = np.linalg.eigh(anomalies.T @ anomalies)[1][:, -len(basis) :].T
    axes = {"orthogonal": basis, "pca": eofs}
    return {method: mean + anomalies @ rows.T @ rows for method, rows in axes.items()}


def _row(method: str, rank: int, denoised: np.ndarray, panel: xr.Dataset) -> dict[str, Any]:
    squared = np.sum((denoised - panel.signal.values) ** 2) / len(denoised)
    return {"method": method, "rank": rank, "error": squared / panel.noise_fraction}


def _var_errors(panel: xr.Dataset, fit: xr.Dataset, test: xr.Dataset) -> dict[str, float]:
    return {
        "coefficient_error": coefficient_error(panel, fit),
        "forecast_error": forecast_error(panel, fit, test),
        "bound": forecast_bound(panel),
    }


def _ranks_by_level(observed: xr.DataArray, rank: int, n_boot: int) -> dict[str, int]:
    ranks = {f"rank at {xdenoise.WoutersDiks().alpha}": rank}
    for alpha in ALPHAS:
        if f"rank at {alpha}" not in ranks:
            estimator = xdenoise.WoutersDiks(alpha=alpha, n_boot=n_boot)
            fit = denoise(observed, "published", estimator=estimator).diagnostics
            ranks[f"rank at {alpha}"] = int(fit.signal_rank)
    return ranks


def coefficient_error(panel: xr.Dataset, fit: xr.Dataset) -> float:
    """Return the mean over the lags of `‖B̂ − B‖ / ‖B‖`, with `B = V'U A U'V` (section 3.3)."""
    if not fit.signal_rank:
        return 1.0
    loadings = panel.loadings.values
    change = fit.basis.values @ (loadings / np.linalg.norm(loadings, axis=1, keepdims=True)).T
    true = change @ panel.var_coefficients.values @ change.T
    found = xdenoise.fit_var(panel.observed, fit, order=len(true)).coefs
    sizes = np.linalg.norm([found - true, true], axis=(2, 3))
    return float(np.mean(sizes[0] / sizes[1]))


def forecast_error(panel: xr.Dataset, fit: xr.Dataset, test: xr.Dataset) -> float:
    """Return the mean of `‖y − ŷ‖²` one step ahead on `test`, at the order of least AIC."""
    anomalies = test.observed.values - fit.time_mean.values
    if not fit.signal_rank:
        return float(np.mean(np.sum(anomalies**2, axis=1)))
    model = xdenoise.fit_var(panel.observed, fit)
    factors, order = anomalies @ fit.filters.values.T, model.k_ar
    predicted = model.intercept + sum(
        factors[order - lag : -lag] @ model.coefs[lag - 1].T for lag in range(1, order + 1)
    )
    return float(np.mean(np.sum((anomalies[order:] - predicted @ fit.basis.values) ** 2, axis=1)))


def forecast_bound(panel: xr.Dataset) -> float:
    """Return `λ + (1 − λ) Tr Σe`: the noise and the innovations, which nothing can forecast."""
    noise = panel.noise_fraction
    return float(noise + (1 - noise) * np.trace(panel.innovation_covariance.values))
