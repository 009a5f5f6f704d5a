"""Spikes and dropouts: a cell jumps away, and later jumps back by about as much.

A pulse is judged against the steps around it, so it may be far smaller than the cell's spread.
"""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Index
from xdenoise._models.screen.checks.evidence import BRIEF, LEVELS, LONGEST_SPIKE, MODEST, Evidence
from xdenoise._models.screen.spans import Spans, around, where

_REACH = 2
"""Times a jump's square: the most steps to its partner. A rarer jump has fewer by chance."""
_PARTNERS = (1, 2, 3)
"""A jump is paired with each of the next three, since a fault may jump about itself."""
_NEARBY = np.arange(1, 11)
"""The steps on each side that show how restless a cell is."""
_CHANCE = 1.3
"""The 70th percentile of 20 Gaussian sizes, and one standard error."""
_SLIGHT = 0.1
"""In scores. A smaller pulse does no harm, and in a smooth record most such are real."""
_RETURN = 0.6
"""The share of the larger edge that the other must undo. A flood's first fall is less."""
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
    cell, first, stop = _pairs(evidence, threshold)
    start = _edge(evidence, cell, first, -1, threshold)
    end = _edge(evidence, cell, stop, 1, threshold)
    core = Spans(cell, first, evidence.earlier[cell, stop])
    height, brief = np.minimum(start.size, end.size), core.length <= BRIEF

    # In white noise, a value's error is that of a move over √2. A longer pulse has more chances.
    noise = np.minimum(start.unit, end.unit) / 2**0.5
    widest = np.maximum(evidence.scales.spread.max(axis=0)[cell], noise)
    noise = np.minimum(noise * core.length**0.25, widest)
    found = height > threshold * noise * _unrest(start, end, core.length)
    found &= height > np.where(brief, _SLIGHT, MODEST)
    found &= height > _RETURN * np.maximum(start.size, end.size) - 2 * noise

    # It must be a box. A real peak has a top that is far above its first and last jump.
    least, most = _extent(evidence.move, core[found], start.second[found], end.size[found])
    found[found] = (least > height[found] / 4) & (most / 2 < (height + 2 * noise)[found])
    # Two jumps that lie far apart may have two causes, unless the values between them stand out.
    residual = np.sign(evidence.move[cell, first])[found] * core[found].mean(evidence.residual)
    stands_out = brief[found] | (residual > height[found] / 2)
    # A front reaches the cells in turn. A pulse need not be far out itself, nor need they.
    passing = evidence.is_shared(core[found], least=2) & (core.length[found] > LONGEST_SPIKE)
    found[found] = stands_out & ~passing

    first, stop = first - (start.second > 0), stop + (end.second > 0)
    whole = Spans(cell, first, evidence.earlier[cell, stop])
    return _without_interludes(evidence, whole[found], stop[found])


def _pairs(evidence: Evidence, threshold: float) -> tuple[Index, Index, Index]:
    """Return the cell and the steps of each pair of opposite jumps."""
    cell, step = where(np.abs(evidence.jump) > LEVELS[0] * threshold)
    own = evidence.own_move[cell, step]
    is_own = (own / evidence.move[cell, step] > 1 / 2) & evidence.is_confirmed(cell, step)
    is_own &= ~evidence.is_led(cell, own, evidence.shared_move[cell, step])
    cell, step = cell[is_own], step[is_own]
    jump, pairs = evidence.jump[cell, step], []
    for level in LEVELS:
        large = np.flatnonzero(np.abs(jump) > level * threshold)
        pairs += [large[:-apart] * len(jump) + large[apart:] for apart in _PARTNERS]
    start, end = np.divmod(np.unique(np.concatenate(pairs)), max(len(jump), 1))
    paired = (cell[start] == cell[end]) & (jump[start] * jump[end] < 0)
    lesser = np.minimum(np.abs(jump[start]), np.abs(jump[end]))
    paired &= step[end] - step[start] <= _REACH * lesser**2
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


def _unrest(start: _Edge, end: _Edge, length: Index) -> Array:
    """Return by how much the jumps around each pulse, in time or in space, exceed the usual."""
    outside = np.array([start.outside, end.outside])
    in_time = quantiles(np.abs(np.hstack(list(outside))), 0.7)[0] / _CHANCE
    # An edge that goes on is the flank of a real peak, and one that turns back is a spike's.
    flank = np.nansum(outside[..., :2], axis=2).max(axis=0)
    spike = np.fmax.reduce(-outside[..., 0]) * (length > 1)
    rival = np.fmax.reduce([flank, spike, start.crowd, end.crowd])
    return np.fmax(np.fmax(in_time, 1), rival / 2)


def _extent(move: Array, core: Spans, lead: Array, fall: Array) -> tuple[Array, Array]:
    """Return the least and the most by which each pulse stands out from the values beside it.

    It has risen by `lead` before its core, and falls by `fall` after it.
    """
    sign = np.sign(move[core.cell, core.first])
    path = core.cumulative(np.nan_to_num(move[core.places]) * core.repeat(sign))
    beside = np.array([-lead, path[np.cumsum(core.length) - 1] - fall])
    lowest, highest = core.reduce(np.minimum, path), core.reduce(np.maximum, path)
    return lowest - beside.max(axis=0), highest - beside.min(axis=0)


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
