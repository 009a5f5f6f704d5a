"""Raise the rank while the hidden values are filled better.

Each rank is estimated on the fills of the one before, so the search is also the EM algorithm.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Mask, Track
from xdenoise._models.repair.learning.estimate import estimate
from xdenoise._models.repair.process import series, spikes
from xdenoise._models.repair.process.posterior import ROUGH, Posterior
from xdenoise._models.repair.process.precision import Precision

_RANKS = (0, 2, 4, 8, 16, 32, 64)
"""They double, so that the whole search costs about twice its last step."""
_STEPS_PER_EOF = 3
"""With fewer, the patterns pass through a cell's values, and leave no residual to estimate."""
_MOST_FOR_FULL_RANK = 80
"""Beyond this many cells, an autoregression of them all is too slow."""
_STEPS_PER_MODE = 8
"""A network of few cells, with this many steps for each, is also tried without any residual."""
_MOST_REPEATS = 6
_SETTLED = 0.005
"""A loss must fall by this share to count. The full rank is repeated until it no longer does."""
_PATIENCE = 3
"""The search ends when this many ranks in a row have not done better."""


@dataclass(frozen=True)
class Trial:
    """The panel as one rank completes it."""

    rank: int
    loss: float
    drawn: Array
    """With a draw in each gap, since fitting on the means would understate the variances."""
    spikes: Mask


def first_guess(values: Array, unknown: Mask) -> Array:
    """Fill each gap with the network's mean at that step, and the cell's departure beside it."""
    seen, level = ~unknown, np.zeros((len(values), 1))
    for _ in range(3):  # a cell that was seen in a warm spell only must not set the network's mean
        network = np.sum(values - level, axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
        level = np.sum(values - network, axis=1, where=seen, keepdims=True)
        level /= np.maximum(seen.sum(axis=1, keepdims=True), 1)
    network = series.interpolate(network[None], ~series.steps_with_data(seen)[None])
    return network + series.interpolate(values - network, unknown)


def _ranks(unknown: Mask) -> list[int]:
    n_cells, n_steps = len(unknown), int(np.sum(~unknown.all(axis=0)))
    most = min(n_cells // 2, n_steps // _STEPS_PER_EOF)
    ranks = sorted({min(rank, most) for rank in _RANKS})
    if 1 < n_cells <= min(_MOST_FOR_FULL_RANK, n_steps / _STEPS_PER_MODE):
        ranks += [n_cells] * _MOST_REPEATS
    return ranks


def search(
    values: Array,
    unknown: Mask,
    hidden: Mask,
    functions: Array,
    order: int,
    threshold: float,
    least: Array,
    track: Track,
) -> Trial:
    """Return the trial that misses the `hidden` values least."""
    (n_cells, n_time), ranks, rng = values.shape, _ranks(unknown), np.random.default_rng(0)
    means = drawn = first_guess(values, unknown)
    found = np.zeros_like(unknown)
    best, stale, settled, previous = None, 0, False, np.inf
    for at in track(range(len(ranks)), "choosing the rank"):
        repeats = ranks[at] == ranks[at - 1] and at > 0
        if (stale >= _PATIENCE and ranks[at] < n_cells) or (repeats and settled):
            continue
        fitted = estimate(drawn, ~(unknown | found), functions, ranks[at], order)
        anomalies, left_out = np.where(unknown, means, values) - fitted.mean, unknown.copy()
        posterior = Posterior(Precision(fitted.process, n_time), left_out)
        posterior.complete(anomalies, ROUGH)
        found = spikes.set_aside(posterior, anomalies, left_out, threshold, least)
        means = anomalies + fitted.mean
        drawn = means.copy()
        drawn[left_out] += posterior.rough_draw(rng)

        loss = float(np.sum((means - values)[hidden] ** 2))
        settled = repeats and loss > (1 - _SETTLED) * previous
        previous = loss
        stale += 1
        if best is None or loss < (1 - _SETTLED) * best.loss:
            best, stale = Trial(ranks[at], loss, drawn, found), 0
    assert best is not None
    return best
