"""Compare the denoisers' errors: `python -m benchmarks.accuracy`.

An error is the squared distance from the truth over the noise's sum of squares: 1 is no better
than the raw data, and 0 is perfect. The peers get the settings that come closest to the truth.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import uniform_filter1d

import xdenoise
from benchmarks import denoisers, real_noise, records, sections
from benchmarks.coloured import COLOURS, monthly_run
from benchmarks.denoisers import Panel
from benchmarks.lorenz import lorenz_sensors
from benchmarks.scenarios import ROUGH, SCENARIOS, draw

OURS = {"optimal": denoisers.optimal, "smooth": denoisers.smooth}
PEERS = {
    "pca": denoisers.pca,
    "best EOF": denoisers.best_eof,
    "rolling": denoisers.best_rolling_mean,
}
SLOW_PEERS = {"polynomial": denoisers.best_polynomial, "LFCA": denoisers.best_lfca}
"""Made for a signal that changes slowly."""
SIMPLE_PEERS = {"linear trend": denoisers.regression, "Gaussian": denoisers.best_gaussian_filter}
NOISE_SHARES = (0.01, 0.1, 0.5)
SLOPES = (0, 0.03, 0.1, 0.3, 1, 100, 10_000, 1_000_000)
FACTOR_SECONDS = 3


def with_memory(memory):
    return {f"{name}, memory": partial(ours, noise_memory=memory) for name, ours in OURS.items()}


def errors(panels, methods):
    """Return a row of errors for each panel."""
    return pd.DataFrame(
        {name: panel.error(denoise(panel)) for name, denoise in methods.items()} for panel in panels
    )


def print_table(title, rows):
    """Print a Markdown table from a row for each case."""
    table = pd.DataFrame.from_dict({name: dict(row) for name, row in rows.items()}, orient="index")
    print(f"\n## {title}\n\n| case | {' | '.join(table.columns)} |")
    print("|---|" + "--:|" * len(table.columns))
    for name, row in table.iterrows():
        cells = (f"{value:.{3 if value < 10 else 0}f}" for value in row)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def real(folder, quick):
    """Score the records' own noise."""
    runs = {
        "PCM": real_noise.climate_run(folder, "pcm_four_members"),
        "IPSL": real_noise.climate_run(folder),
        "IPSL to 2024": real_noise.climate_run(folder, n_years=175),
    }
    cases = {
        "PCM": (runs["PCM"], 5),
        "IPSL": (runs["IPSL"], 5),
        "fibre": (real_noise.fibre(folder), 1),
        "chamber": (real_noise.chamber(folder), 60),
    }
    for name, (panels, memory) in cases.items():
        methods = OURS | with_memory(memory) | PEERS | SLOW_PEERS | SIMPLE_PEERS
        rows = {method: real_noise.scores(panels, denoise) for method, denoise in methods.items()}
        print_table(f"Real noise: {name}, memory {memory}", rows)
    rows = {
        f"{name}, {method} {memory}": real_noise.scores(panels, denoise)
        for name, panels in runs.items()
        for memory in ((2, 5, 10) if quick else range(1, 11))
        for method, denoise in with_memory(memory).items()
    }
    print_table("The climate runs, by noise_memory", rows)
    _grace(real_noise.Grace(folder))


def _grace(grace):
    """With no truth to tune them by, the peers get customary settings."""
    panel = Panel(grace.values, np.zeros_like(grace.values))

    def leading(series, patterns, count):
        return panel.filled.mean(axis=0) + series[:, :count] @ patterns[:count]

    fitted = denoisers.regression(panel, 12)
    results = {
        "raw": grace.values,
        **{name: denoise(panel) for name, denoise in (OURS | with_memory(1)).items()},
        "pca": denoisers.pca(panel),
        "rolling mean of 5 months": uniform_filter1d(panel.filled, 5, axis=0),
        "quadratic in time": leading(*denoisers.polynomials(panel, 2), 2),
        "LFCA, 4 of 40 EOFs": leading(*denoisers.low_frequency_components(panel, 40, 6), 4),
        "Gaussian filter of 300 km": grace.gaussian_filter(grace.values, 300),
        "regression on a trend and a cycle": fitted,
        "the same, and the rest under 500 km": fitted
        + grace.gaussian_filter(grace.values - fitted, 500),
    }
    print_table("GRACE, memory 1", {name: grace.scores(one) for name, one in results.items()})


def memory(folder, quick):
    """Score simulated noise that has a memory."""
    n_panels, n_runs = (5, 1) if quick else (100, 4)
    drawn = [draw("delta=0.1", seed, n_time=1600)[:2] for seed in range(n_panels)]
    rows = {}
    for name, (colour, steps) in COLOURS.items():
        rng = np.random.default_rng(0)
        panels = (Panel(signal, colour(noise, rng)) for signal, noise in drawn)
        found = errors(panels, {"optimal": denoisers.optimal} | with_memory(steps))
        rows[f"{name}, memory {steps}"] = {
            f"{method}: {average}": found[method].agg(average)
            for method in found
            for average in ("median", "mean")
        }
    print_table(f"Coloured noise, T=1600 ({n_panels} panels)", rows)

    rows = {}
    for name, seasonal in {"even warming": 0, "seasonal warming": 0.4}.items():
        runs = (
            monthly_run(np.random.default_rng(seed), seasonal=seasonal) for seed in range(n_runs)
        )
        panels = (Panel(*run) for run in runs)
        rows[name] = 100 * errors(panels, OURS | with_memory(24) | PEERS | SLOW_PEERS).mean()
    print_table(f"Simulated monthly anomalies, memory 24, errors in % (mean of {n_runs})", rows)


def _simulated_cases():
    """Return a function from a seed to a panel, for each case with white noise."""

    def lorenz(kind, seed):
        return _with_noise(lorenz_sensors(np.random.default_rng([seed, 1])), kind, 0.5, seed)

    def scenario(name, seed):
        return Panel(*draw(name, seed)[:2])

    cases = {name: partial(scenario, name) for name in (*SCENARIOS, *ROUGH)}
    return cases | {f"Lorenz-63, {kind}": partial(lorenz, kind) for kind in records.NOISES}


def simulated(folder, quick):
    """Score simulated white noise."""
    seeds, methods = range(1 if quick else 12), OURS | {"published": denoisers.published} | PEERS
    rows = {
        name: errors(map(make, seeds), methods).mean() for name, make in _simulated_cases().items()
    }
    print_table(f"White noise (mean of {len(seeds)})", rows)


def lines(folder, quick):
    """Score `smooth` as each cell gets a straight line, in multiples of the error without one."""
    rng, steps = np.random.default_rng(0), np.arange(1000)[:, None]
    waves = sum(np.sin(steps / period + rng.uniform(0, 6, 8)) for period in (20, 70))
    noise = 0.3 * rng.standard_normal(waves.shape) + 0.3 * rng.standard_normal(steps.shape)
    gaps, empty = (np.where(rng.random(x.shape) < 0.1, np.nan, 0) for x in (waves, steps))
    cases = {
        "two waves": (Panel(waves, noise), 0),
        "two waves, memory 3": (Panel(waves, noise), 3),
        "two waves, 10% gaps": (Panel(waves + gaps, noise), 0),
        "two waves, 10% empty steps, memory 3": (Panel(waves + empty, noise), 3),
        "the paper's simulation": (Panel(*draw("default", 0)[:2]), 0),
    }
    rows = {}
    for name, (panel, memory) in cases.items():
        n_steps, n_cells = panel.noise.shape
        line = np.outer(np.linspace(-1, 1, n_steps), rng.standard_normal(n_cells))
        sloped = (
            Panel(panel.signal + size * panel.noise.std() * line, panel.noise) for size in SLOPES
        )
        plain, *others = errors(sloped, with_memory(memory))["smooth, memory"]
        rows[name] = {"error": plain} | dict(
            zip(map(str, SLOPES[1:]), np.divide(others, plain), strict=True)
        )
    print_table("Straight lines, by their rise in the noise's standard deviations", rows)


def alarms(folder, quick):
    """Count the fits that warn of a lost trend, cycle or swings where there is none to lose."""

    def white(*shape):
        dims = ("time", "y", "x")[: len(shape)]
        return lambda seed: xr.DataArray(
            np.random.default_rng(seed).standard_normal(shape), dims=dims
        )

    cases = {
        "white noise, 200 × 10": white(200, 10),
        "white noise, 100 × 20 × 20": white(100, 20, 20),
        "the paper's simulation": lambda seed: xdenoise.simulate(rng=seed).observed,
        "the same, half of the noise independent": lambda seed: (
            xdenoise.simulate(unstructured_fraction=0.5, rng=seed).observed
        ),
    }

    def warns(method, array):
        fit = getattr(xdenoise, method)(array).diagnostics
        return bool(fit.lost_trend + fit.lost_cycle + fit.lost_swings)

    seeds = range(20 if quick else 200)
    rows = {
        name: {method: np.mean([warns(method, make(seed)) for seed in seeds]) for method in OURS}
        for name, make in cases.items()
    }
    print_table(f"The share of {len(seeds)} fits that report lost slow signal", rows)


def _with_noise(truth, kind, share, seed=0):
    return Panel(truth, records.draw_noise(truth, kind, np.random.default_rng(seed), share))


def _own_noise(values):
    """Return the level of the fastest variation that a cell shares with no other, as a variance.

    This estimate owes nothing to `smooth`. It needs more steps than cells, and no cell twice.
    """
    fastest = np.diff(values, 4, axis=0) / np.sqrt(70)  # white noise keeps its variance
    free = len(fastest) - values.shape[1]
    if free <= 0 or np.linalg.matrix_rank(fastest) < values.shape[1]:
        return np.nan
    return np.mean(1 / np.diag(np.linalg.inv(fastest.T @ fastest / free)))


def added(folder, quick):
    """Score white noise that is added to real records, and what `smooth` takes for their own."""
    chosen = records.FAST if quick else records.FAST | records.HELD_OUT | records.SLOW
    truths = {name: records.load(record, folder) for name, record in chosen.items()}
    for share in NOISE_SHARES:
        rows = {
            f"{name}, {kind}": errors([_with_noise(truth, kind, share)], OURS | PEERS).mean()
            for name, truth in truths.items()
            for kind in records.NOISES
        }
        print_table(f"Real records, with noise of {share:.0%} of their variance added", rows)

    rows = {}
    for name, truth in truths.items():
        panel = _with_noise(truth, "independent", NOISE_SHARES[0])
        cleaned = denoisers.smooth(Panel(truth, np.zeros_like(truth))).to_numpy()
        again = Panel(cleaned, panel.noise)
        rows[name] = {
            "error": panel.error(denoisers.smooth(panel)),
            "error with no noise added": panel.error(cleaned),
            "error on the cleaned record": again.error(denoisers.smooth(again)),
            "own noise over added": _own_noise(Panel(truth, 0 * truth).filled) / panel.noise.var(),
        }
    print_table("smooth at 1%, and the records' own noise", rows)


def factor(folder, quick):
    """Score statsmodels' dynamic factor model, wherever it finishes in time."""
    rows = {}
    for name, make in _simulated_cases().items():
        panel = make(0)
        if (denoised := denoisers.dynamic_factor(panel, FACTOR_SECONDS)) is not None:
            rows[name] = {**errors([panel], OURS).mean(), "DynamicFactorMQ": panel.error(denoised)}
    print_table(f"DynamicFactorMQ (one draw, {FACTOR_SECONDS} s allowed)", rows)


SECTIONS = {
    section.__name__: section for section in (real, memory, simulated, lines, alarms, added, factor)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--sections",
        nargs="+",
        choices=SECTIONS,
        default=[name for name in SECTIONS if name != "factor"],
        help="default: all but factor, which is slow",
    )
    parser.add_argument("--quick", action="store_true", help="fewer draws and records")
    options = sections.parse(parser)
    sections.run(options, SECTIONS, (real, added), options.quick)


if __name__ == "__main__":
    main()
