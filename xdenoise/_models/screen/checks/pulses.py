"""Spikes and dropouts: a cell jumps away, and later jumps back by about as much.

A pulse is judged against the steps around it, so it may be far smaller than the cell's spread.
"""

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.screen.checks.evidence import BRIEF, MODEST, Evidence
from xdenoise._models.screen.spans import Spans, around, quantiles

_LONGEST = 256
"""Two jumps that lie further apart have seldom one cause."""
_PARTNERS = np.arange(1, 4)
"""A jump is paired with each of the next three, since a fault may jump about itself."""
_NEARBY = np.arange(1, 11)
"""The steps on each side that show how restless a cell is."""
_CHANCE = 1.3
"""The 70th percentile of 20 Gaussian sizes, and one standard error."""


def find(evidence: Evidence, threshold: float) -> Spans:
    """Return the pulses whose lesser jump exceeds the threshold."""
    cell, first, stop = _pairs(evidence, threshold / 2)
    spans = Spans(cell, first, evidence.earlier[cell, stop].astype(int))
    edges = cell, np.array([first, stop])
    moves, jumps = np.abs(evidence.move[edges]), np.abs(evidence.jump[edges])
    sign, height = np.sign(evidence.move[cell, first]), moves.min(axis=0)

    # In white noise, a value's error is that of a move over √2. A longer pulse has more chances.
    noise = (moves / jumps).min(axis=0) / 2**0.5
    widest = np.maximum(evidence.scales.spread.max(axis=0)[cell], noise)
    noise = np.minimum(noise * spans.length**0.25, widest)
    found = height > threshold * noise * _unrest(evidence, cell, first, stop, sign)
    found &= (spans.length <= BRIEF) | (height > MODEST)
    found &= height > 0.6 * moves.max(axis=0) - 2 * noise
    spans, stop = spans[found], stop[found]
    sign, height, noise = sign[found], height[found], noise[found]

    # It must be a box. A real peak has a top that is far above its first and last jump.
    clearance, peak = _extent(evidence.move, spans, stop, sign)
    found = (clearance > height / 2) & (height > peak / 2 - 2 * noise)
    return _without_interludes(evidence, spans[found], stop[found])


def _pairs(evidence: Evidence, least: float) -> tuple[Index, Index, Index]:
    """Return the cell and the steps of each pair of opposite jumps."""
    cell, step = np.nonzero(np.abs(evidence.jump) > least)
    move, own = evidence.move[cell, step], evidence.own_move[cell, step]
    # The cell itself must have moved, and not just by more than the others did.
    is_own = (own / move > 1 / 2) & (own / move < 2)
    cell, step, up = cell[is_own], step[is_own], move[is_own] > 0
    start, end = np.nonzero(np.arange(len(cell))[:, None] + _PARTNERS < len(cell))
    end = start + _PARTNERS[end]
    paired = (cell[start] == cell[end]) & (up[start] != up[end])
    paired &= step[end] - step[start] <= _LONGEST
    return cell[start[paired]], step[start[paired]], step[end[paired]]


def _unrest(evidence: Evidence, cell: Index, first: Index, stop: Index, sign: Array) -> Array:
    """Return by how much the jumps around each pulse, in time or in space, exceed the usual."""
    jump = evidence.jump
    before, after = around(jump, cell, first, -_NEARBY), around(jump, cell, stop, _NEARBY)
    in_time = quantiles(np.abs(np.hstack([before, after])), 0.7)[0] / _CHANCE
    flank = np.fmax(sign * before[:, 0], -sign * after[:, 0])
    in_space = np.maximum(evidence.crowd(jump, cell, first), evidence.crowd(jump, cell, stop))
    return np.fmax(np.fmax(in_time, 1), np.fmax(flank, in_space) / 2)


def _extent(move: Array, spans: Spans, stop: Index, sign: Array) -> tuple[Array, Array]:
    """Return the least and the most by which each pulse stands out from the values beside it."""
    path = spans.cumulative(np.nan_to_num(move[spans.places]) * spans.repeat(sign))
    after = path[np.cumsum(spans.length) - 1] + sign * move[spans.cell, stop]
    least, most = spans.reduce(np.minimum, path), spans.reduce(np.maximum, path)
    return least - np.maximum(after, 0), most - np.minimum(after, 0)


def _without_interludes(evidence: Evidence, spans: Spans, stop: Index) -> Spans:
    """Drop the good values between two faults, which are a pulse too.

    Where one pulse ends and another starts, the fault is the shorter and further out.
    """
    merit = np.abs(spans.mean(evidence.distance)) - np.log(spans.length)
    edges = spans.cell * evidence.scores.shape[1] + np.array([spans.first, stop])
    starts, ends = np.unique(edges, return_inverse=True)[1].reshape(edges.shape)
    best_starting, best_ending = np.full((2, edges.size), -np.inf)
    np.maximum.at(best_starting, starts, merit)
    np.maximum.at(best_ending, ends, merit)
    return spans[merit >= np.maximum(best_ending[starts], best_starting[ends])]
