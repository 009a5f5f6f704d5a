"""Simulated panels that the tests of the canonical estimator and of the checks share."""

from functools import cache

import numpy as np

from benchmarks.scenarios import draw, error, red_noise
from tests import dense
from xdenoise._models.denoise.estimators import canonical

__all__ = ["fit", "mean_error", "most_by_chance", "observed", "panel", "rank_of", "red_noise"]


@cache
def panel(name, seed):
    """Return the signal and the noise of a case in the benchmarks."""
    return draw(name, seed)[:2]


def observed(name, seed):
    return np.add(*panel(name, seed))


def fit(y, rank=None, lags=2, **settings):
    return dense.denoise(y, canonical.recipe(rank, lags, canonical.Canonical(**settings)))


def rank_of(y, **keywords):
    return len(fit(y, **keywords)[1].signal.variances)


def mean_error(name, count, denoise=lambda y: fit(y)[0]):
    return np.mean([error(denoise(observed(name, s)), *panel(name, s)) for s in range(count)])


def most_by_chance(count, share):
    """Return three standard deviations more than `share` of `count` trials."""
    return count * share + 3 * np.sqrt(count * share * (1 - share))
