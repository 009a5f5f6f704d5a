"""Fit a model to a sample: hide some values, and raise the rank while they are filled better.

Each rank is estimated on the fills of the one before, so the search is also the EM algorithm.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index, Mask, Track
from xdenoise._models.repair.process import estimate, scaling, spikes, validation
from xdenoise._models.repair.process.posterior import ROUGH, Posterior, interpolate
from xdenoise._models.repair.process.precision import Precision
from xdenoise._models.repair.process.types import Process

SEARCH_VALUES = 2**20
"""The search runs on about this many values at most: on a wide grid, on some of the cells."""
_RANKS = (0, 2, 4, 8, 16, 32, 64)
"""They double, so that the whole search costs about twice its last step."""
_STEPS_PER_EOF = 3
"""With fewer, the patterns pass through a cell's values, and leave no residual to estimate."""
_MOST_FOR_FULL_RANK = 80
"""Beyond this many cells, an autoregression of them all is too slow."""
_STEPS_PER_MODE = 8
"""A network of few cells, with this many steps for each, is also tried without any residual."""
_COUNTED = 0.98
"""No miss counts for more than this quantile of the misses at rank 0."""
_LOSS_POWER = 1.5
"""Between the absolute error, which overlooks outages, and the squared, which is erratic."""
_MOST_REPEATS = 6
_SETTLED = 0.005
"""The full rank is repeated until the loss falls by less than this share."""
_PATIENCE = 3
"""The search ends when this many ranks in a row have not done better."""


@dataclass(frozen=True)
class TestedProcess:
    """A process of `(values**power - centre) / scale`, and how it did on the hidden values."""

    process: Process
    centre: Array
    error_factors: Array
    hidden_error: float
    """The root mean square, in the data's units."""


@dataclass(frozen=True)
class _Trial:
    """The panel as one rank completes it."""

    rank: int
    loss: float
    means: Array
    drawn: Array
    """With a draw in each gap, since fitting on the means would understate the variances."""
    spikes: Mask


def fit(
    sample: Array,
    cells: Index,
    power: float,
    centre: Array,
    scale: Array,
    threshold: float,
    track: Track,
) -> TestedProcess:
    """Fit the given `cells` of the sample, without their spikes beyond `threshold`."""
    n_time = sample.shape[1]
    order = estimate.n_lags(n_time, len(cells))

    def anomalies(part: Index) -> Array:
        return scaling.to_anomalies(sample[cells[part]], power, centre[part], scale[part])

    # Sorting makes the result independent of the order of the cells. Each group spans them all.
    ranked = np.lexsort((scale, centre))
    n_groups = max(round(len(cells) * n_time / SEARCH_VALUES), 1)
    groups = [ranked[first::n_groups] for first in range(n_groups)]
    values = anomalies(groups[0])
    gaps, rng = np.isnan(values), np.random.default_rng(0)
    hidden = validation.hide(gaps, rng)
    best = _search(values, gaps | hidden, hidden, order, threshold, rng, track)

    # Test a model of the same generation as the one that is kept, but without the hidden values.
    unknown = gaps | hidden | best.spikes
    mean, process, _ = estimate.estimate(best.drawn, ~unknown, best.rank, order)
    posterior, means = Posterior(Precision(process, n_time), unknown), best.means - mean[:, None]
    posterior.complete(means, ROUGH)
    errors, kinds = posterior.errors()
    guess, truth = (means + mean[:, None])[hidden], values[hidden]
    ratios = np.abs(guess - truth) / errors[hidden[unknown]]
    factors = validation.calibrate(ratios, kinds[hidden[unknown]])
    rows = groups[0][np.nonzero(hidden)[0]]
    guess, truth = scaling.transform(
        np.array([guess, truth]) * scale[rows] + centre[rows], 1 / power
    )
    hidden_error = np.linalg.norm(guess - truth) / np.sqrt(len(rows) or np.nan)
    del posterior, means

    seen = ~(gaps | best.spikes)
    # The search could not see spikes among the hidden values. But an event must be learnt whole,
    # or the model would take the part that was left out for a spike.
    seen[hidden] = (ratios < threshold) | spikes.events(values)[np.nonzero(hidden)[1]]
    filled = np.where(seen, values, best.drawn)
    mean, process, scores = estimate.estimate(filled, seen, best.rank, order)
    parts = [(mean, process.patterns, process.residual_std, process.cell_partials)]
    prior = estimate.pattern_prior(filled, scores)
    del best, filled
    for at in track(range(1, n_groups), "fitting the other cells") if n_groups > 1 else ():
        values = anomalies(groups[at])
        seen = ~(np.isnan(values) | scaling.wild(values))
        parts.append(estimate.given_scores(values, seen, scores, prior, order))
    mean, patterns, std, own = (_joined(field, groups) for field in zip(*parts, strict=True))
    process = Process(patterns, std, own, process.mode_partials)
    return TestedProcess(process, centre + mean * scale, factors, float(hidden_error))


def _joined(parts: tuple[Array, ...], groups: list[Index]) -> Array:
    """Put the groups' cells back in order. A group with fewer lags gets zeros."""
    joined = np.zeros((*max(part.shape[:-1] for part in parts), sum(map(len, groups))))
    for part, group in zip(parts, groups, strict=True):
        joined[tuple(map(slice, part.shape[:-1]))][..., group] = part
    return joined


def _search(
    values: Array,
    unknown: Mask,
    hidden: Mask,
    order: int,
    threshold: float,
    rng: np.random.Generator,
    track: Track,
) -> _Trial:
    """Return the trial that misses the `hidden` values least."""
    n_cells, n_time = values.shape
    n_steps = int(np.sum(~unknown.all(axis=0)))
    most = min(n_cells // 2, n_steps // _STEPS_PER_EOF)
    ranks = sorted({min(rank, most) for rank in _RANKS})
    if 1 < n_cells <= min(_MOST_FOR_FULL_RANK, n_steps / _STEPS_PER_MODE):
        ranks += [n_cells] * _MOST_REPEATS
    found = scaling.wild(values) & ~unknown
    means = drawn = interpolate(values, unknown | found)
    best, stale, settled, previous = None, 0, False, np.inf
    for at in track(range(len(ranks)), "choosing the rank"):
        repeats = ranks[at] == ranks[at - 1] and at > 0
        if (stale >= _PATIENCE and ranks[at] < n_cells) or (repeats and settled):
            continue
        mean, process, _ = estimate.estimate(drawn, ~(unknown | found), ranks[at], order)
        means = np.where(unknown, means, values) - mean[:, None]
        precision = Precision(process, n_time)
        found, posterior = spikes.find_and_fill(precision, means, unknown, threshold, ROUGH)
        means += mean[:, None]
        drawn = means.copy()
        drawn[unknown | found] += posterior.draw(rng)
        misses = np.abs(means - values)[hidden]
        if best is None:  # spikes among the hidden values must not decide
            limit = np.quantile(misses, _COUNTED) if len(misses) else 0.0
        loss = float(np.sum(np.minimum(misses, limit) ** _LOSS_POWER))
        settled = repeats and loss > (1 - _SETTLED) * previous
        previous = loss
        stale += 1
        if best is None or loss < best.loss:
            best, stale = _Trial(ranks[at], loss, means, drawn, found), 0
    assert best is not None
    return best
