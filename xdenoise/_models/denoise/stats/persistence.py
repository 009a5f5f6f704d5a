"""Which combinations of the scores have memory beyond the noise's.

With `noise_memory = q`, noise is whatever is forgotten after `q` steps. Only the far neighbours, at
distances `q + 1` to `q + lags`, can then tell signal from noise. They are weak predictors, so they
only choose the modes. The near neighbours of those modes, which hold little noise, sharpen them.
"""

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.stats import outliers
from xdenoise._models.denoise.stats.correlations import RIDGE, STEPS_PER_REGRESSOR, root_p_value
from xdenoise._models.denoise.stats.refinement import REFITS, with_further_scores
from xdenoise._models.denoise.stats.subspaces import eigh_descending
from xdenoise._models.denoise.types import FarMoments, Moments

_SAMPLED_LAGS = 4
"""The autocorrelation within the memory is interpolated from so many lags, to bound the cost."""
_LEAST_DRIVEN = 0.2
"""The squared correlation that a driven mode needs. On the paper's process with coloured noise, 95%
of them pass 0.25, and noise that merely leaks into the modes seldom reaches 0.2."""


def far_lags(memory: int, lags: int) -> tuple[int, ...]:
    """Return the lags that a pass must sum. Their number has a bound, whatever the `memory`."""
    if not memory:
        return ()
    sets = (_both_sides(_far(memory, lags)), _both_sides(_near(memory, lags)))
    among = {abs(one - other) for offsets in sets for one in offsets for other in (0, *offsets)}
    return tuple(sorted({*among, *_within(memory)}))


def _far(memory: int, lags: int) -> list[int]:
    return list(range(memory + 1, memory + lags + 1))


def _near(memory: int, lags: int) -> list[int]:
    """Include one far distance, for a mode that the nearest steps say nothing of."""
    return sorted({*range(1, lags + 1), memory + 1})


def _within(memory: int) -> list[int]:
    return np.unique(np.geomspace(1, memory, _SAMPLED_LAGS).round().astype(int)).tolist()


def _both_sides(distances: list[int]) -> list[int]:
    return [-distance for distance in reversed(distances)] + distances


def canonical_analysis(
    far: FarMoments, targets: Array, predictors: Array, offsets: list[int]
) -> tuple[Array, Array]:
    """Regress `z_t @ targets` on `z_{t+offset} @ predictors`; both are columns over the scores.

    Return the squared canonical correlations, largest first, and orthonormal columns over the
    scores, of which any leading ones span as many leading variates.
    """
    covariance = _interior_covariance(far, [(0, targets), *((at, predictors) for at in offsets)])
    n_targets = targets.shape[1]
    own, cross = covariance[:n_targets, :n_targets], covariance[:n_targets, n_targets:]
    among = covariance[n_targets:, n_targets:] + RIDGE * np.eye(cross.shape[1])
    change = outliers.whitener(own)
    cross = change @ cross
    squared, variates = eigh_descending(cross @ np.linalg.solve(among, cross.T))
    return np.minimum(squared, 1), targets @ np.linalg.qr(change @ variates)[0]


def _interior_covariance(far: FarMoments, series: list[tuple[int, Array]]) -> Array:
    """Return the covariance of all `z_{t+offset} @ axes`, over the steps `t` that have them all.

    The lagged moments count zeros beyond the record's ends. At far lags those break a trend off so
    sharply that noise which rounds the break looks more persistent than the trend itself.
    """
    products = np.block(
        [[left.T @ far.at(one - other) @ right for other, right in series] for one, left in series]
    )
    offsets = [offset for offset, _ in series]
    first, span = min(offsets), max(offsets) - min(offsets)
    zeros = np.zeros((span, far.head.shape[1]))
    ends = (np.vstack([zeros, far.head[:span]]), np.vstack([far.tail[-span:], zeros]))
    outside = np.vstack(
        [np.hstack([end[at - first :][:span] @ axes for at, axes in series]) for end in ends]
    )
    n_inside = far.n_time - span
    total = np.concatenate([far.total @ axes for _, axes in series])
    mean = (total - outside.sum(axis=0)) / n_inside
    return (far.n_time * products - outside.T @ outside) / n_inside - np.outer(mean, mean)


def variance_inflation(far: FarMoments, targets: Array, predictors: Array) -> float:
    """Return how far the memory of two unrelated sets inflates the variance of their covariances.

    It is Bartlett's `1 + 2 Σ r(k) s(k)`, with each set's pooled autocorrelation within the memory.
    """
    sampled, every = _within(far.memory), np.arange(1, far.memory + 1)

    def autocorrelation(axes: Array) -> Array:
        traces = np.array([np.sum(axes * (far.at(lag) @ axes)) for lag in (0, *sampled)])
        return np.interp(np.log(every), np.log(sampled), traces[1:] / traces[0])

    return max(float(1 + 2 * autocorrelation(targets) @ autocorrelation(predictors)), 1.0)


def p_value(
    moments: Moments,
    lags: int,
    squared: float,
    rest: Array,
    predictors: Array,
    n_offsets: int,
    rank: int,
) -> float:
    """Test the squared correlation that follows those of `rank` modes; `rest` excludes them."""
    far = moments.far
    assert far is not None
    excess = outliers.noise_excess(outliers.volatility_clustering(moments, lags), moments, rank)
    pairs = max(far.pairs[distance] for distance in _far(far.memory, lags))
    # As in `outliers.effective_steps`: empty steps shrink a correlation more than its error.
    steps = (
        (moments.spectrum.n_steps * (1 - far.memory / far.n_time)) ** 2 / (pairs + 1) / (1 + excess)
    )
    steps /= variance_inflation(far, rest, predictors)
    n_regressors = n_offsets * predictors.shape[1] - rank
    return root_p_value(squared, rest.shape[1], n_regressors, steps - rank - 1)


def far_past(moments: Moments, lags: int, width: int) -> list[int]:
    """Return the earlier far offsets: as many as leave two steps for each regressor."""
    assert moments.far is not None
    memory = moments.far.memory
    affordable = max((moments.spectrum.n_steps - memory) // (STEPS_PER_REGRESSOR * width), 1)
    return [-distance for distance in _far(memory, min(lags, affordable))]


def persistent_variates(
    moments: Moments, lags: int, level: float, rank: int | None
) -> tuple[Array, Array, Array]:
    """Return the squared far correlations, the persistent variates, and the p-values by rank.

    The variates are orthonormal columns over the working scores. Unless their number is given as
    `rank`, tests at `level` choose it.
    """
    far, m = moments.far, moments.n_working
    assert far is not None
    scores = np.eye(far.head.shape[1], m)
    past, near = far_past(moments, lags, m), _both_sides(_near(far.memory, lags))
    squared, variates = canonical_analysis(far, scores, scores, past)

    p_values: list[float] = []
    for found in range(m):
        rest = variates[:, found:]
        p_values.append(p_value(moments, lags, squared[found], rest, scores, len(past), found))
        if p_values[-1] >= level:
            break
    n_modes = sum(one < level for one in p_values)
    if rank is not None:
        n_modes = min(max(n_modes, 1), rank)

    def refit(offsets: list[int]) -> Array:
        nonlocal variates
        for _ in range(REFITS):
            explained, variates = canonical_analysis(far, scores, variates[:, :n_modes], offsets)
        return explained

    if 0 < n_modes < m:
        refit(_both_sides(_far(far.memory, lags)))
    while 0 < n_modes < m:
        # A mode with a short memory of its own is signal too, if the persistent ones drive it.
        driven = refit(near)[n_modes]
        modes, rest = variates[:, :n_modes], variates[:, n_modes:]
        tested = p_value(moments, lags, driven, rest, modes, len(near), n_modes)
        if n_modes == rank or (rank is None and (driven < _LEAST_DRIVEN or tested >= level)):
            break
        p_values[n_modes:] = [tested]
        n_modes += 1
    filters = np.linalg.qr(_undamped(far, variates[:, :n_modes])[:m])[0]
    return squared, filters, np.array(p_values if rank is None else [])


def refine_persistent(moments: Moments, variates: Array, lags: int) -> Array:
    """Let variates over the working scores draw on the further ones too."""
    far, (m, rank), n_scores = moments.far, variates.shape, len(moments.variances)
    assert far is not None
    if not 0 < rank < m < n_scores:
        return variates
    scores, near = np.eye(n_scores), _both_sides(_near(far.memory, lags))

    def analyse(modes: Array) -> tuple[Array, Array]:
        squared, found = canonical_analysis(far, scores, modes, near)
        return squared, _undamped(far, found)

    variates = scores[:, :m] @ variates
    steps = moments.spectrum.n_steps / variance_inflation(far, scores[:, m:], variates)
    return with_further_scores(variates, analyse, m, steps)


def _undamped(far: FarMoments, variates: Array) -> Array:
    """Return filters that also cancel the spikes that damping hid from the `variates`.

    The undamped scores are white, so there a mode's best filter is its own pattern.
    """
    return far.at(0) @ variates
