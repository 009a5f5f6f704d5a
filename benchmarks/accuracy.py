"""Compare the denoisers' errors, and judge the targets: `python -m benchmarks.accuracy`.

An error is the squared distance from the truth over the noise's sum of squares: 1 is no better
than the raw data, and 0 is perfect. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import time
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import xdenoise
from benchmarks import denoisers, records
from benchmarks.denoisers import METHODS, Panel
from benchmarks.lorenz import lorenz_sensors
from benchmarks.scenarios import ROUGH, ROUGH_PANEL, SCENARIOS

ROUGH_TARGETS = {"heavy tails": 0.035, "seasonal": 0.035, "spikes": 0.075, "unequal sensors": 0.065}
MEAN_RATIO_TARGET = 0.4
WORST_RATIO_TARGET = 1.0
FALSE_WARNING_TARGET = 0.05


@dataclass(frozen=True)
class Effort:
    """How many draws each kind of case gets."""

    panels: int
    rough_panels: int
    """For the targets on rough noise, which concern `optimal` alone."""
    target_draws: int
    other_draws: int
    factor_seconds: float


FULL = Effort(panels=12, rough_panels=200, target_draws=5, other_draws=2, factor_seconds=3)
QUICK = Effort(panels=1, rough_panels=40, target_draws=1, other_draws=1, factor_seconds=0)


def simulated(keywords, seed):
    panel = xdenoise.simulate(**keywords, rng=seed)
    return Panel(panel.signal.to_numpy(), panel.noise.to_numpy())


def rough(kind, seed):
    panel = _before_roughening(seed)
    return Panel(panel.signal, ROUGH[kind](panel.noise, np.random.default_rng([seed, 1])))


@cache
def _before_roughening(seed):
    return simulated(ROUGH_PANEL, seed)


def lorenz(kind, seed):
    return with_noise(lorenz_sensors(np.random.default_rng([seed, 1])), kind, seed)


def with_noise(truth, kind, seed):
    return Panel(truth, records.draw_noise(truth, kind, np.random.default_rng(seed)))


def real_cases(group, folder):
    """Return a function from a seed to a panel, for each record and kind of noise."""
    truths = {name: records.load(record, folder) for name, record in group.items()}
    return {
        f"{name}, {kind}": partial(with_noise, truth, kind)
        for name, truth in truths.items()
        for kind in records.NOISES
    }


def measure(cases, n_draws):
    """Return every method's error by case and draw, and whether `smooth` warned of lost signal."""
    rows = {}
    for name, make in cases.items():
        for seed in range(n_draws):
            panel, row = make(seed), {}
            for method, denoise in METHODS.items():
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", xdenoise.DenoiseWarning)
                    row[method] = panel.error(denoise(panel))
                if method == "smooth":
                    row["warned"] = any(w.category is xdenoise.DenoiseWarning for w in caught)
            rows[name, seed] = row
    return pd.DataFrame.from_dict(rows, orient="index")


def print_table(title, table):
    """Print errors as Markdown, with each row's lowest in bold."""
    print(f"\n## {title}\n\n| case | {' | '.join(table.columns)} |")
    print("|---|" + "--:|" * len(table.columns))
    for name, row in table.iterrows():
        cells = (_cell(value, value == row.min()) for value in row)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _cell(value, bold):
    if np.isnan(value):
        return "–"
    return f"**{value:.3f}**" if bold else f"{value:.3f}"


def compare(title, cases, n_draws):
    errors = measure(cases, n_draws)
    means = errors[list(METHODS)].groupby(level=0, sort=False).mean()
    print_table(f"{title} (mean of {n_draws})", means)
    return errors


def compare_dynamic_factor(cases, errors, seconds):
    """Fit this slow peer to each case's first draw alone, and print it beside ours on that draw."""
    table = errors.xs(0, level=1).loc[list(cases), ["optimal", "smooth"]]
    for name, make in cases.items():
        panel = make(0)
        denoised = denoisers.dynamic_factor(panel, seconds)
        table.loc[name, "DynamicFactorMQ"] = np.nan if denoised is None else panel.error(denoised)
    finished = table.dropna()
    print_table(f"DynamicFactorMQ (one draw, {seconds:g} s allowed)", finished)
    print(f"\nIt did not finish on the other {len(table) - len(finished)} cases.")


def ratio_targets(errors, label):
    """Yield the targets for `smooth` against the better of a projection and the rolling mean."""
    for projection in ("pca", "best EOF"):
        ratios = errors["smooth"] / errors[[projection, "rolling"]].min(axis=1)
        text = f"{label}: smooth over the better of {projection} and rolling"
        yield f"{text}, geometric mean", np.exp(np.log(ratios).mean()), MEAN_RATIO_TARGET
        yield f"{text}, worst draw", ratios.max(), WORST_RATIO_TARGET


def rough_targets(n_panels):
    for kind, bound in ROUGH_TARGETS.items():
        panels = (rough(kind, seed) for seed in range(n_panels))
        mean = np.mean([panel.error(denoisers.optimal(panel)) for panel in panels])
        yield f"{kind}: error of optimal, mean of {n_panels}", mean, bound


def print_verdicts(targets, unbounded):
    print("\n## Targets\n\n| figure | measured | at most | verdict |\n|---|--:|--:|---|")
    for text, value, bound in targets:
        print(f"| {text} | {value:.3f} | {bound:g} | {'met' if value <= bound else 'MISSED'} |")
    for text, value, _ in unbounded:
        print(f"| {text} | {value:.3f} | | no target |")


def run(effort, folder):
    """Print every table, and return whether all targets are met."""
    scenarios = {name: partial(simulated, keywords) for name, keywords in SCENARIOS.items()}
    roughened = {kind: partial(rough, kind) for kind in ROUGH}
    nonlinear = {f"Lorenz-63, {kind}": partial(lorenz, kind) for kind in records.NOISES}
    cases = scenarios | roughened | nonlinear
    errors = [
        compare("Simulated scenarios", scenarios, effort.panels),
        compare("Rough noise", roughened, effort.panels),
        compare("A nonlinear signal", nonlinear, effort.target_draws),
    ]
    targets, unbounded = list(rough_targets(effort.rough_panels)), []

    if folder is not None:
        fast, held_out, slow = (
            real_cases(group, folder) for group in (records.FAST, records.HELD_OUT, records.SLOW)
        )
        cases |= fast | slow
        errors.append(compare("Records sampled daily or faster", fast, effort.target_draws))
        targets += ratio_targets(errors[-1], "daily or faster")
        errors.append(compare("Held-out records", held_out, effort.other_draws))
        unbounded += ratio_targets(errors[-1], "held out")
        errors.append(compare("Monthly and yearly records", slow, effort.other_draws))

    errors = pd.concat(errors)
    text = f"share of all {len(errors)} fits on which smooth warns"
    targets.append((text, errors["warned"].mean(), FALSE_WARNING_TARGET))
    if effort.factor_seconds:
        compare_dynamic_factor(cases, errors, effort.factor_seconds)
    print_verdicts(targets, unbounded)
    if folder is None:
        print("\nThe real records and their targets were skipped: set XDENOISE_DATA or --data.")
    return all(value <= bound for _, value, bound in targets)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few draws, and no DynamicFactorMQ")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("XDENOISE_DATA") or None,
        help="the folder of real records (default: XDENOISE_DATA)",
    )
    options = parser.parse_args()
    if options.data is not None and not options.data.is_dir():
        parser.error(f"the data folder {options.data} does not exist")
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    met = run(QUICK if options.quick else FULL, options.data)
    print(f"\nTook {time.process_time():.0f} s of processor time.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
