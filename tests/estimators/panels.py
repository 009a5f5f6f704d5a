"""Simulated panels that the tests of the canonical estimator and of the checks share."""

from functools import cache

import numpy as np

import xdenoise
from benchmarks.scenarios import ROUGH, ROUGH_PANEL, SCENARIOS
from tests import dense
from xdenoise._estimators import canonical


@cache
def panel(name, seed):
    """Return the signal and the noise of a scenario, or of a kind of rough noise."""
    drawn = xdenoise.simulate(**SCENARIOS.get(name, ROUGH_PANEL), rng=seed)
    noise = drawn.noise.values
    if name in ROUGH:
        noise = ROUGH[name](noise, np.random.default_rng([seed, 1]))
    return drawn.signal.values, noise


def observed(name, seed):
    return np.add(*panel(name, seed))


def fit(y, rank=None, lags=2, **settings):
    return dense.denoise(y, canonical.recipe(rank, lags, canonical.Canonical(**settings)))


def rank_of(y, **keywords):
    return len(fit(y, **keywords)[1].signal.variances)


def red_noise(memory, n_steps, rng):
    """Return one series of unit variance for each autocorrelation in `memory`."""
    series = rng.standard_normal((n_steps, len(memory)))
    series[1:] *= np.sqrt(1 - np.square(memory))
    for step in range(1, n_steps):
        series[step] += memory * series[step - 1]
    return series


def most_by_chance(count, share):
    """Return three standard deviations more than `share` of `count` trials."""
    return count * share + 3 * np.sqrt(count * share * (1 - share))
