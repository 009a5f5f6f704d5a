"""Sequential tests of how many combinations of the scores have memory.

Rank `d` says that all but `d` combinations are white, so that nothing at another step predicts
them. Two sets of predictors try: the past of every score, and the neighbours of the `d` dynamic
variates alone. The second is far smaller, so it finds a weak mode that a strong one drives.
"""

from dataclasses import replace

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import (
    both_sides,
    directions,
    past_offsets,
    root_p_value,
    sidak_p_value,
)
from xdenoise._models.denoise.stats.dimension import STEPS_PER_SCORE
from xdenoise._models.denoise.types import Moments

_NOMINAL_STEPS = 1000
"""The length at which the level is `alpha`, as `Canonical` documents."""
_SHORTEST_STEPS = 200
"""The level stops rising here, at 5 `alpha`, lest short records of white noise get modes."""
_CLEAR_CLUSTERING = 0.5
"""Beyond the chance clustering of steady noise, which must not cost a short record any scores."""
_FEWEST_WORKING = 8
"""Room for a few modes and a few patterns of noise, however short the loud season is."""


def significance_level(alpha: float, n_steps: int) -> float:
    """Return the level of the tests: `alpha` at 1000 steps, and about inverse to the length.

    At a fixed level, a fixed share of records would get a false mode however long they are.
    """
    return float(-np.expm1(np.log1p(-alpha) * _NOMINAL_STEPS / max(n_steps, _SHORTEST_STEPS)))


def choose_rank(
    moments: Moments, white: Array, variates: Array, lags: int, alpha: float
) -> tuple[int, Array]:
    """Return the first rank that is not rejected, and the p-values of the ranks from 0.

    `white` is the whitened damped moments, and `variates` their canonical variates.
    """
    m, n_steps = moments.n_working, moments.spectrum.n_steps
    clustering = outliers.volatility_clustering(moments, lags)

    def test(squared: Array, n_regressors: int, rank: int) -> float:
        """Return the p-value of the largest squared correlation after the first `rank`."""
        excess = outliers.noise_excess(clustering, moments, rank)
        steps = outliers.effective_steps(moments, lags, excess)
        return root_p_value(squared[rank], m - rank, n_regressors - rank, steps - rank - 1)

    limit = significance_level(alpha, n_steps)
    offsets = past_offsets(lags, m, n_steps)
    by_past = directions(white, np.eye(m), offsets)[0]
    by_modes: Array = np.zeros(m)
    n_regressors = 0

    p_values = []
    for rank in range(m):
        p_past = test(by_past, len(offsets) * m, rank)
        # The neighbours of fewer modes often reject this rank too: fewer regressors, more power.
        p_value = sidak_p_value(p_past, test(by_modes, n_regressors, rank)) if rank else p_past
        if rank and p_value >= limit:
            around = both_sides(lags, rank, n_steps)
            by_modes, variates = directions(white, variates[:, :rank], around)
            n_regressors = len(around) * rank
            p_value = sidak_p_value(p_past, test(by_modes, n_regressors, rank))
        p_values.append(p_value)
        if p_value >= limit:
            return rank, np.array(p_values)
    return m, np.array(p_values)


def limit_working_dimension(moments: Moments, lags: int) -> Moments:
    """Lower the working dimension if loud seasons leave too few steps to test it.

    On a wide grid, each step of a loud season becomes a component of its own. Those predict each
    other so well by chance that no mode passes among them, however strong.
    """
    clustering = outliers.volatility_clustering(moments, lags)
    steps = moments.spectrum.n_steps / (1 + clustering)
    fewer = max(int(steps / STEPS_PER_SCORE), _FEWEST_WORKING)
    if clustering < _CLEAR_CLUSTERING or fewer >= moments.n_working:
        return moments
    return replace(moments, n_working=fewer, n_weighed=moments.n_working)
