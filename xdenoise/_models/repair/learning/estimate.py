"""Estimate a mean and a process of a given rank, from a panel whose gaps hold a guess."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.repair.learning.periods import least_squares
from xdenoise._models.repair.process import autoregression
from xdenoise._models.repair.process.precision import filters_of
from xdenoise._models.repair.process.series import distinct_rows, steps_with_data
from xdenoise._models.repair.process.types import TINY, Process
from xdenoise._runtime.layout import BLOCK_VALUES, even_slices

_MOST_LAGS = 26
"""Enough for the daily cycle of hourly data."""
_STEPS_PER_LAG = 40
"""Each coefficient of an autoregression then adds about 2.5% to the error of its predictions."""
_LAGS_TIMES_CELLS = 2**18
"""A wide grid gets fewer lags, since the solver holds a number for each lag of each gap."""
_LAG_WORK = 400
"""The scores' lags are limited to this many multiplications for each value."""
_JITTER = 0.01
"""No combination of cells is taken to vary less than this share of a usual step."""
_CLIFF = 3
"""Past the first few, the modes of real records never fall off by this factor at once."""
_LEVEL_SPREAD = 3
"""A cell's level may lie this many standard deviations from the median of the values it has."""
_BORROWED = 2
"""A cell's variance counts the typical one as this many of its own values."""


@dataclass(frozen=True)
class Network:
    """What all cells share: the series that each is regressed on, and their coefficients' prior."""

    functions: Array
    """Of time, for the mean. The first is constant."""
    scores: Array
    prior_mean: Array
    prior_variance: Array


@dataclass(frozen=True)
class Estimate:
    """The coefficients of the mean's functions by cells, and the process about that mean."""

    terms: Array
    process: Process
    network: Network

    @property
    def mean(self) -> Array:
        """Cells by steps."""
        return self.terms.T @ self.network.functions


def n_lags(n_time: int, n_cells: int) -> int:
    """Return the most lags that a record of this size is fitted with."""
    return max(min(n_time // _STEPS_PER_LAG, _LAGS_TIMES_CELLS // n_cells, _MOST_LAGS), 2)


def leading_scores(centred: Array, present: Mask, rank: int) -> Array:
    """Return the leading principal components of the `present` steps, each of unit variance."""
    if not rank:
        return centred[:0]
    used = centred if present.all() else centred[:, present]
    wide = len(used) > used.shape[1]
    values, vectors = np.linalg.eigh(used.T @ used if wide else used @ used.T)
    rank = min(rank, int(np.sum(values > TINY**2 * 100 * values[-1])))
    leading = vectors[:, ::-1][:, :rank].T
    scores = (leading @ used.T if wide else leading) @ centred
    return scores / scores[:, present].std(axis=1, keepdims=True)


def estimate(filled: Array, seen: Mask, functions: Array, rank: int, order: int) -> Estimate:
    """Return one step of the EM algorithm."""
    n_cells, present = len(filled), steps_with_data(seen)
    if rank == n_cells:  # cells that repeat each other must not lower the rank
        filled = filled + _JITTER * np.random.default_rng(0).standard_normal(filled.shape)
    terms: Array = (filled[:, present] @ least_squares(functions[:, present])).T
    centred = filled - terms.T @ functions
    weights = _weights(seen) if rank < n_cells else np.ones(n_cells)
    scores = leading_scores(centred * weights[:, None], present, rank)
    patterns: Array = (scores * present) @ centred.T / present.sum()
    if rank < n_cells:
        kept = _above_cliff(np.linalg.norm(patterns, axis=1))
        patterns, scores = patterns[:kept], scores[:kept]
    levels = _LEVEL_SPREAD**2 * float(np.mean(filled**2)) + TINY
    network = _network(functions, scores, np.vstack([terms, patterns]), weights, levels)
    std: Array = np.ones(n_cells)
    cell_partials: Array = np.empty((0, n_cells))

    if len(scores) < n_cells:
        terms, patterns, std, cell_partials = given_network(filled, seen, network, order)
        scores = filters_of(patterns) @ (filled - terms.T @ functions)
        whiten = autoregression.inverse_root((scores * present) @ scores.T / present.sum())
        scores, patterns = whiten @ scores, np.linalg.solve(whiten, patterns)
        network = _network(functions, scores, np.vstack([terms, patterns]), weights, levels)
    order = min(order, max(_LAG_WORK * n_cells // max(rank, 1) ** 2, 2))
    mode_partials = autoregression.trimmed(autoregression.fit_modes(scores, present, order))
    return Estimate(terms, Process(patterns, std, cell_partials, mode_partials), network)


def _above_cliff(sizes: Array) -> int:
    """Return how many modes to keep: those before a cliff in the later half, or else all.

    The modes below a cliff are the errors of the guesses in long outages. Cells that are regressed
    on them keep those errors, and the solver crawls.
    """
    cliffs = np.flatnonzero(sizes[:-1] > _CLIFF * sizes[1:]) + 1
    return int(min(cliffs[cliffs > len(sizes) // 2], default=len(sizes)))


def _weights(seen: Mask) -> Array:
    """Return each cell's say in the network.

    A cell that is nearly all guess would otherwise become a pattern, and be explained by itself.
    """
    count = seen.sum(axis=1)
    return np.clip(2 * count / max(np.median(count), 1), TINY, 1)


def _network(
    functions: Array, scores: Array, coefficients: Array, weights: Array, level_variance: float
) -> Network:
    """Return it with each coefficient's mean and variance over the cells as the prior."""
    mean = np.average(coefficients, axis=1, weights=weights**2)
    variance = np.average((coefficients - mean[:, None]) ** 2, axis=1, weights=weights**2)
    variance = np.maximum(variance, 0.01 * mean**2 + TINY)
    mean[0], variance[0] = 0, level_variance
    return Network(functions, scores, mean, variance)


def given_network(
    values: Array, seen: Mask, network: Network, order: int
) -> tuple[Array, Array, Array, Array]:
    """Return the cells' terms and patterns, and their residuals' deviations and partials.

    They come from the `seen` values alone, so that a poor guess in a long outage does not persist.
    """
    n_cells, n_time = values.shape
    design = np.vstack([network.functions, network.scores])
    departures = np.where(seen, values - network.prior_mean @ design, 0)
    changes, variance = np.empty((n_cells, len(design))), np.empty(n_cells)
    for cells in even_slices(n_cells, BLOCK_VALUES // max(len(design) ** 2, n_time)):
        regression = _regress(departures[cells], seen[cells], design, network.prior_variance)
        changes[cells], variance[cells] = regression
    terms, patterns = np.vsplit((network.prior_mean + changes).T, [len(network.functions)])

    leverage = np.sum(patterns * filters_of(patterns), axis=0)
    variance /= np.maximum(1 - leverage, 0.05)  # the scores took this share of the cell's own noise
    residuals = np.where(seen, departures - changes @ design, 0)
    count = np.maximum(seen.sum(axis=1), 1)
    residuals /= np.sqrt(np.vecdot(residuals, residuals) / count + TINY)[:, None]
    partials = autoregression.trimmed(autoregression.fit_cells(residuals, seen, order))
    return terms, patterns, np.sqrt(variance), partials


def _regress(values: Array, seen: Mask, design: Array, prior: Array) -> tuple[Array, Array]:
    """Return each cell's coefficients, and the variance of what they would miss in its gaps.

    The coefficients have the mean 0 and the variances `prior`. The gaps of `values` hold zeros.
    """
    count = seen.sum(axis=1)
    gaps, which = distinct_rows(~seen)  # on a grid, most cells have the same gaps or none
    lacking = np.array([(part := design[:, steps]) @ part.T for steps in gaps])
    gram = design @ design.T - lacking
    lacking /= np.maximum(gaps.sum(axis=1), 1)[:, None, None]
    moments = values @ design.T

    noise = np.vecdot(values, values) / np.maximum(count, 1) / len(design) + TINY
    repeats = 1.0
    for _ in range(2):
        # All cells share the penalty, since a noisier cell also has stronger patterns of its own.
        penalty = repeats * np.exp(np.log(noise).mean()) / prior
        inverse = np.linalg.inv(gram + np.diag(penalty))
        coefficients = np.vecdot(inverse[which], moments[:, None])
        residuals = np.where(seen, values - coefficients @ design, 0)
        n_fitted = np.einsum("cij,cij->c", inverse, gram)[which]
        noise = _variances(residuals, np.maximum(count - n_fitted, 0))
        repeats = _repeats(residuals)
    uncertainty = np.einsum("cij,cij->c", inverse, lacking)[which]
    return coefficients, noise * (1 + uncertainty)


def _variances(residuals: Array, n_free: Array) -> Array:
    """Return each cell's variance, from so many degrees of freedom."""
    squares = np.vecdot(residuals, residuals)
    own = squares / np.maximum(n_free, 1)
    borrowed = _BORROWED / (1 + n_free / 10) ** 2
    return (squares + borrowed * np.median(own)) / (n_free + borrowed) + _JITTER**2


def _repeats(residuals: Array) -> float:
    """Return how many correlated residuals are worth one that is not (Bartlett's formula)."""
    squares = np.vecdot(residuals, residuals) + TINY
    correlation = np.mean(np.vecdot(residuals[:, 1:], residuals[:, :-1]) / squares)
    return float((1 + correlation**2) / (1 - correlation**2))
