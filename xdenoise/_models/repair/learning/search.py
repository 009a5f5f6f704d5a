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
_SPARE_VALUES = 4
"""Under clouds, the typical cell keeps this many more values than there are patterns."""
_MOST_FOR_FULL_RANK = 80
"""Beyond this many cells, an autoregression of them all is too slow."""
_STEPS_PER_MODE = 8
"""A network of few cells, with this many steps for each, is also tried without any residual."""
_MOST_REPEATS = 6
_SETTLED = 0.005
"""A loss must fall by this share to count. The full rank is repeated until it no longer does."""
_FEW_TESTS = 300
"""With fewer, the full rank, which holds every other model, must lose by more than chance."""
_PAST_CLIFF = 0.1
"""Modes beyond a cliff slow the solver tenfold, so they must gain this much at once."""
_CONVERGING = 0.5
"""Any rank is repeated while it cuts the loss to this share. The next would only mend its fills."""
_PATIENCE = 3
"""The search ends when this many ranks in a row have not done better."""


@dataclass(frozen=True)
class Trial:
    """The panel as one rank completes it."""

    rank: int
    loss: float
    means: Array
    drawn: Array
    """With a draw in each gap, since fitting on the means would understate the variances."""
    spikes: Mask
    at_cliff: bool = False
    """Whether the modes ended before the rank did, so that further ones are likely noise."""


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
    n_spare = max(int(np.median(np.sum(~unknown, axis=1))) - _SPARE_VALUES, 0)
    most = min(n_cells // 2, n_steps // _STEPS_PER_EOF, n_spare)
    ranks = sorted({min(rank, most) for rank in _RANKS})
    if 1 < n_cells <= min(_MOST_FOR_FULL_RANK, n_steps / _STEPS_PER_MODE):
        ranks.append(n_cells)
    return ranks


def _bar(best: Trial, rank: int, hidden: Mask) -> float:
    """Return the loss below which a trial of this rank takes the place of the best."""
    if best.rank < rank == len(hidden) and hidden.sum() < _FEW_TESTS:
        return float(best.loss * (1 + 1 / np.sqrt(hidden.sum() + 1)))
    return best.loss * (1 - (_PAST_CLIFF if best.at_cliff and best.rank < rank else _SETTLED))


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

    def improved(last: Trial, rank: int) -> Trial:
        fitted = estimate(last.drawn, ~(unknown | last.spikes), functions, rank, order)
        mean, left_out = fitted.mean, unknown.copy()
        anomalies = np.where(unknown, last.means, values) - mean
        posterior = Posterior(Precision(fitted.process, n_time), left_out)
        posterior.complete(anomalies, ROUGH)
        found = spikes.set_aside(posterior, anomalies, left_out, threshold, least)
        means = anomalies + mean
        drawn = means.copy()
        drawn[left_out] += posterior.rough_draw(rng)
        at_cliff = len(fitted.process.patterns) < rank
        loss = float(np.sum((means - values)[hidden] ** 2))
        return Trial(rank, loss, means, drawn, found, at_cliff)

    guess = first_guess(values, unknown)
    best = last = Trial(0, np.inf, guess, guess, np.zeros_like(unknown))
    stale = 0
    for at in track(range(len(ranks)), "choosing the rank"):
        is_full = ranks[at] == n_cells
        if stale >= (1 if best.at_cliff else _PATIENCE) and not is_full:
            continue
        stale += 1
        for repeat in range(_MOST_REPEATS):
            before, last = last.loss, improved(last, ranks[at])
            if last.loss < _bar(best, last.rank, hidden):
                best, stale = last, 0
            if is_full:
                goes_on = not repeat or last.loss < (1 - _SETTLED) * before
            else:
                goes_on = at > 0 and last.loss < _CONVERGING * before
            if not goes_on:
                break
    return best
