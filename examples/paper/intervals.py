"""Measure how often prediction intervals hold the truth: python -m examples.paper.intervals."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import xdenoise

RUNS, STEPS = 200, 6
CASES = {
    "T = 100": ({"n_time": 100 + STEPS}, 0.0),
    "T = 400": ({"n_time": 400 + STEPS}, 0.0),
    "T = 400, delta = 0.5, 10% gaps": ({"n_time": 400 + STEPS, "unstructured_fraction": 0.5}, 0.1),
}


def hits(changes: dict[str, float], gaps: float) -> Iterator[np.ndarray]:
    """Yield, for each panel, the share of the cells inside the 90% interval at each lead."""
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        observed = xdenoise.simulate(rng=rng, **changes).observed
        past, future = observed[:-STEPS], observed.values[-STEPS:]
        past = past.where(rng.random(past.shape) >= gaps)
        fit = past.denoise.optimal().diagnostics
        low, high = past.denoise.forecast(fit, steps=STEPS, quantiles=(0.05, 0.95)).values
        yield np.mean((low <= future) & (future <= high), axis=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    for name, case in CASES.items():
        shares = 100 * pd.DataFrame(hits(*case), columns=range(1, STEPS + 1))
        by_lead = (
            f"{lead}: {share.mean():.1f} ± {share.sem():.1f}" for lead, share in shares.items()
        )
        print(f"{name}\n  {'  '.join(by_lead)}")
