"""What the other cells say a cell should read.

Each of a cell's most similar cells gives a prediction, by a line. Their median is used, so one
faulty cell never drags its neighbours' predictions along, and a gap only costs a vote.
"""

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Index
from xdenoise._models.screen.spans import typical
from xdenoise._models.screen.types import Neighbours, Units
from xdenoise._runtime.layout import BLOCK_VALUES, CORE_VALUES, even_slices

N_NEIGHBOURS = 7
"""Three of them may be wrong at once."""
_MOST_COMPARED = 4096
"""In a larger grid, a cell finds its neighbours among this many cells that are stored near it."""
_MOST_STEPS = 1024
"""Enough to fit a line, and to rank correlations."""
_LEAST_OVERLAP = 20
_LEAST_BEND = 1e-9
"""As good as linear."""
_KNEE = 0.2
"""Below this argument the logarithm goes on as a line, or it would blow up the smallest values."""
_CLIP = 3.0
"""Scores count up to this size in a correlation, so that faults do not choose the neighbours."""
_LARGEST = 1e6
"""Sums of squares of such scores stay within float32."""


def learn_units(values: Array) -> Units:
    """Return units in which the upper half of the values is no wider than the lower.

    Rain, turbidity and pollution vary in proportion to their level. The skew is the whole
    network's, since one cell's may be a fault's.
    """
    moved = np.where(np.diff(values, prepend=np.nan) == 0, np.nan, values)
    low, lower, centre, upper, high = quantiles(moved, 0.05, 0.25, 0.5, 0.75, 0.95).astype(float)
    scale = quantiles(np.abs(moved - centre[:, None]), 0.5)[0] / 0.6745
    scale = np.where(scale > 0, scale, (high - low) / 3.29)
    scale[scale == 0] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        outer, inner = (
            typical(scale / (centre - below) - scale / (above - centre))
            for below, above in ((low, high), (lower, upper))
        )
    bend = np.fmin(outer, 2 * inner)  # a long fault skews only the tails
    return Units(centre, scale, np.full(len(values), np.fmax(bend, _LEAST_BEND)))


def to_scores(values: Array, units: Units) -> Array:
    """Return the values as scores, in float32."""
    standard = (values - units.centre[:, None]) / units.scale[:, None]
    standard = np.clip(standard, -_LARGEST, _LARGEST).astype(np.float32)
    bend = units.bend.astype(np.float32)[:, None]
    curved = np.maximum(standard, (_KNEE - 1) / bend)
    return np.log1p(bend * curved) / bend + (standard - curved) / _KNEE


def from_scores(scores: Array, units: Units, cell: int) -> Array:
    """Return the values that have these scores in one cell."""
    bend = units.bend[cell]
    curved = np.maximum(scores, np.log(_KNEE) / bend)
    standard = np.expm1(np.minimum(bend * curved, np.log(_LARGEST))) / bend
    return units.centre[cell] + units.scale[cell] * (standard + (scores - curved) * _KNEE)


def learn_neighbours(scores: Array) -> Neighbours:
    """Choose each cell's neighbours, by its scores and by their changes, and fit the lines."""
    stride = -(-scores.shape[1] // _MOST_STEPS) | 1  # odd, so that it seldom divides a day
    levels = np.clip(scores[:, ::stride], -_CLIP, _CLIP)
    moves = np.diff(scores, prepend=np.float32(np.nan))[:, ::stride]
    reach = 2 * _CLIP * quantiles(np.abs(moves), 0.75).T
    moves = np.clip(moves, -reach, reach)

    cells = np.full((N_NEIGHBOURS, len(scores)), -1)
    for group in even_slices(len(scores), _MOST_COMPARED):
        cells[:, group] = _most_similar(levels[group], moves[group], group.start)
    slope, intercept = np.zeros((2, *cells.shape))
    own = scores[:, ::stride]
    for rank, others in enumerate(cells):
        slope[rank], intercept[rank] = _lines(own, own[others])
    return Neighbours(np.where(np.isnan(slope), -1, cells), slope, intercept)


def _most_similar(levels: Array, moves: Array, first: int) -> Index:
    chosen = np.full((len(levels), N_NEIGHBOURS), -1)
    for part in even_slices(len(levels), BLOCK_VALUES // (4 * len(levels))):
        likeness = np.abs(_correlations(levels, part) + np.nan_to_num(_correlations(moves, part)))
        np.fill_diagonal(likeness[:, part], np.nan)
        count = min(N_NEIGHBOURS, len(levels))
        best = np.argpartition(-likeness, count - 1, axis=1)[:, :count]
        known = ~np.isnan(np.take_along_axis(likeness, best, axis=1))
        chosen[part, :count] = np.where(known, best + first, -1)
    return chosen.T


def _correlations(series: Array, part: slice) -> Array:
    """Correlate some rows with all, about zero, over the steps that each pair shares.

    A pair that shares few of a row's steps is marked down, since it would seldom vote.
    """
    seen, filled = (~np.isnan(series)).astype(np.float32), np.nan_to_num(series)
    squares, shared = filled**2, seen[part] @ seen.T
    norms = np.sqrt((squares[part] @ seen.T) * (seen[part] @ squares.T))
    usable = (shared >= _LEAST_OVERLAP) & (norms > 0)
    coverage = shared / np.maximum(seen[part].sum(axis=1, keepdims=True), 1)
    return filled[part] @ filled.T / np.where(usable, norms, np.nan) * coverage**0.25


def _lines(own: Array, other: Array) -> tuple[Array, Array]:
    """Regress each row on its other, with weights that fall to zero for far values."""
    both = ~np.isnan(own + other)
    own, other = np.where(both, own, 0), np.where(both, other, 0)
    weights = both / (1 + (own**2 + other**2) / 4) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(4):
            weights /= weights.sum(axis=1, keepdims=True)
            own_mean, other_mean = np.vecdot(weights, own), np.vecdot(weights, other)
            centred = other - other_mean[:, None]
            slope = np.vecdot(weights * centred, own) / np.vecdot(weights * centred, centred)
            misses = np.abs(own - own_mean[:, None] - slope[:, None] * centred)
            reach = 3 * np.vecdot(weights, misses)[:, None] + 1e-6
            # A fault of the other cell would flatten the line, even where that passes through it.
            weights = both / (1 + (misses / reach) ** 2) ** 2 / (1 + (other / (2 * _CLIP)) ** 4)
    return slope, own_mean - slope * other_mean


def predict(scores: Array, neighbours: Neighbours) -> Array:
    """Return the median of the neighbours' predictions, or NaN where none has a value.

    Of only two, either may be wrong, so the point between them that is nearest the cell counts.
    """
    slope = np.where(neighbours.cells < 0, np.nan, neighbours.slope).astype(np.float32)
    intercept = neighbours.intercept.astype(np.float32)
    predicted = np.empty_like(scores)
    for part in even_slices(len(scores), CORE_VALUES // (4 * scores.shape[1])):
        votes = scores[neighbours.cells[:, part]] * slope[:, part, None] + intercept[:, part, None]
        count = np.add.reduce(~np.isnan(votes), dtype=np.int8, keepdims=True)
        _sort(votes)
        lower = np.take_along_axis(votes, (count - 1) // 2, axis=0)[0]
        upper = np.take_along_axis(votes, count // 2, axis=0)[0]
        nearest = np.minimum(np.fmax(scores[part], lower), upper)
        predicted[part] = np.where(count[0] > 2, (lower + upper) / 2, nearest)
    return predicted


def _sort(votes: Array) -> None:
    """Sort along the short first axis in place, NaN last, several times as fast as `np.sort`."""
    for sweep in range(len(votes)):
        first, second = votes[sweep % 2 : -1 : 2], votes[sweep % 2 + 1 :: 2]
        first[...], second[...] = np.fmin(first, second), np.maximum(first, second)
