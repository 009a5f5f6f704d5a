"""Spikes and dropouts: a cell jumps away, and later jumps back by about as much.

A pulse is judged against the steps around it, so it may be far smaller than the cell's spread.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.screen.checks.evidence import BRIEF, MODEST, Evidence
from xdenoise._models.screen.spans import Spans, around, quantiles, where

_LONGEST = 256
"""Two jumps that lie further apart have seldom one cause."""
_PARTNERS = np.arange(1, 4)
"""A jump is paired with each of the next three, since a fault may jump about itself."""
_NEARBY = np.arange(1, 11)
"""The steps on each side that show how restless a cell is."""
_CHANCE = 1.3
"""The 70th percentile of 20 Gaussian sizes, and one standard error."""
_CLIFF = 5
"""An edge may take a second step if the third is this many times smaller. A recession's is not."""


@dataclass(frozen=True)
class _Edge:
    """One end of each pulse."""

    size: Array
    """In scores, with any second step."""
    second: Array
    """The part of that which a second step takes, further out, or 0."""
    unit: Array
    """The standard deviation of a move there."""
    outside: Array
    """The jumps further out, positive if they go the same way."""
    crowd: Array


def find(evidence: Evidence, threshold: float) -> Spans:
    """Return the pulses whose lesser edge exceeds the threshold."""
    cell, first, stop = _pairs(evidence, threshold / 2)
    spans = Spans(cell, first, evidence.earlier[cell, stop].astype(int))
    start, end = _edge(evidence, cell, first, -1, threshold), _edge(evidence, cell, stop, 1, threshold)
    height = np.minimum(start.size, end.size)

    # In white noise, a value's error is that of a move over √2. A longer pulse has more chances.
    noise = np.minimum(start.unit, end.unit) / 2**0.5
    widest = np.maximum(evidence.scales.spread.max(axis=0)[cell], noise)
    noise = np.minimum(noise * spans.length**0.25, widest)
    found = height > threshold * noise * _unrest(start, end)
    found &= (spans.length <= BRIEF) | (height > MODEST)
    found &= height > 0.6 * np.maximum(start.size, end.size) - 2 * noise

    # It must be a box. A real peak has a top that is far above its first and last jump.
    boxes = spans[found]
    sign = np.sign(evidence.move[boxes.cell, boxes.first])
    path = boxes.cumulative(np.nan_to_num(evidence.move[boxes.places]) * boxes.repeat(sign))
    beside = np.array([-start.second[found], path[np.cumsum(boxes.length) - 1] - end.size[found]])
    clearance = boxes.reduce(np.minimum, path) - beside.max(axis=0)
    peak = boxes.reduce(np.maximum, path) - beside.min(axis=0)
    found[found] = (clearance > height[found] / 2) & (height[found] > peak / 2 - 2 * noise[found])

    first, stop = first - (start.second > 0), stop + (end.second > 0)
    whole = Spans(cell, first, evidence.earlier[cell, stop].astype(int))
    return _without_interludes(evidence, whole[found], stop[found])


def _pairs(evidence: Evidence, least: float) -> tuple[Index, Index, Index]:
    """Return the cell and the steps of each pair of opposite jumps."""
    cell, step = where(np.abs(evidence.jump) > least)
    move, own = evidence.move[cell, step], evidence.own_move[cell, step]
    # The cell itself must have moved, and not just by more than the others did.
    is_own = (own / move > 1 / 2) & (own / move < 2)
    cell, step, up = cell[is_own], step[is_own], move[is_own] > 0
    start, end = np.nonzero(np.arange(len(cell))[:, None] + _PARTNERS < len(cell))
    end = start + _PARTNERS[end]
    paired = (cell[start] == cell[end]) & (up[start] != up[end])
    paired &= step[end] - step[start] <= _LONGEST
    return cell[start[paired]], step[start[paired]], step[end[paired]]


def _edge(evidence: Evidence, cell: Index, step: Index, outwards: int, threshold: float) -> _Edge:
    move, jump = evidence.move[cell, step], evidence.jump[cell, step]
    outside = np.sign(jump)[:, None] * around(evidence.jump, cell, step, outwards * _NEARBY)
    second, third = outside[:, 0], np.abs(outside[:, 1])
    takes_two = (second > threshold) & (second > _CLIFF * third)
    unit, crowd = move / jump, evidence.crowd(evidence.jump, cell, step)
    added = np.where(takes_two, second * unit, 0)
    outside[takes_two, 0] = np.nan
    return _Edge(np.abs(move) + added, added, unit, outside, crowd)


def _unrest(start: _Edge, end: _Edge) -> Array:
    """Return by how much the jumps around each pulse, in time or in space, exceed the usual."""
    in_time = quantiles(np.abs(np.hstack([start.outside, end.outside])), 0.7)[0] / _CHANCE
    flank = np.fmax(start.outside[:, 0], end.outside[:, 0])
    in_space = np.maximum(start.crowd, end.crowd)
    return np.fmax(np.fmax(in_time, 1), np.fmax(flank, in_space) / 2)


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
