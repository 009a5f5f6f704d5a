"""How far each value lies from what the other cells and the step before it say."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.screen.spans import Spans, changes, last_seen, where
from xdenoise._models.screen.types import Neighbours, Scales

LEVELS = (0.5, 2, 8)
"""In thresholds: where candidates are sought. The higher part a gross fault from what is around."""
MODEST = 1.0
"""In scores. A shift that lasts, and is less than the cell's own spread, is for `homogenize`."""
LONGEST_SPIKE = 3
"""A longer fault is called an episode."""
BRIEF = 32
"""The most steps of a fault that may be smaller than `MODEST`."""
_STANDS_OUT = 2.5
"""The standard deviations beyond which what several other cells do is seldom chance."""
_CROWD = 1 / 16
"""When this share of the cells, and three more, stand out at one step, that is weather."""


@dataclass(frozen=True)
class Evidence:
    """Some steps of a network, as cells by steps in float32."""

    scores: Array
    predicted: Array
    """NaN where no neighbour has a value."""
    neighbours: Neighbours
    scales: Scales

    @cached_property
    def residual(self) -> Array:
        """The score less its prediction."""
        return self.scores - np.where(np.isnan(self.predicted), 0, self.predicted)

    @cached_property
    def distance(self) -> Array:
        """The residual, in standard deviations. Without a prediction, a score's own is 1."""
        below, above = self.scales.spread.astype(np.float32)[..., None]
        spread = np.where(self.residual > 0, above, below)
        np.maximum(spread, 1, out=spread, where=np.isnan(self.predicted))
        return self.residual / spread

    @cached_property
    def earlier(self) -> Index:
        """The step of the cell's previous value."""
        return last_seen(self.scores)

    @cached_property
    def own_move(self) -> Array:
        """The change of the score since then."""
        return changes(self.scores, self.earlier)

    @cached_property
    def shared_move(self) -> Array:
        """The change of the prediction."""
        return changes(self.predicted, self.earlier)

    @cached_property
    def move(self) -> Array:
        """The part of the score's change that the prediction's does not explain."""
        followed = self.scales.coupling.astype(np.float32)[:, None] * self.shared_move
        return self.own_move - np.where(np.isnan(followed), 0, followed)

    @cached_property
    def jump(self) -> Array:
        """The move, in standard deviations."""
        scales, alone = self.scales, np.isnan(self.shared_move)
        jump, lone_jump = np.array([scales.jump, scales.lone_jump], np.float32)[..., None]
        scale = np.where(alone, lone_jump, jump)
        # Over a gap a residual wanders, and a score may climb steadily, each up to its spread.
        steps = np.arange(self.scores.shape[1], dtype=np.int32) - self.earlier
        at = where(steps > 1)
        grown = scale[at] * steps[at] ** np.where(alone[at], 1, 0.5)
        spread = np.where(alone[at], 1, scales.spread.max(axis=0)[at[0]])
        scale[at] = np.minimum(grown, np.maximum(2**0.5 * spread, scale[at]))
        return self.move / scale

    def forget(self) -> None:
        """Free the arrays that were derived."""
        for name in vars(self).keys() - {each.name for each in fields(self)}:
            del vars(self)[name]

    def is_shared(self, spans: Spans, least: float = _STANDS_OUT) -> Mask:
        """Return whether several other cells pass a distance in a span, and go a third as far."""
        steps = spans.first, (spans.first + spans.last) // 2, spans.last
        distance, residual = (
            np.median([self.crowd(sizes, spans.cell, at) for at in steps], axis=0)
            for sizes in (self.distance, self.residual)
        )
        return (distance > least) & (np.abs(spans.mean(self.residual)) < 3 * residual)

    def is_confirmed(self, cell: Index, step: Index) -> Mask:
        """Return whether half of each move remains among the neighbours that saw both steps.

        A prediction also moves when a neighbour drops out or comes back.
        """
        others = self.neighbours.cells[:, cell]
        moves = self.scores[others, step] - self.scores[others, self.earlier[cell, step]]
        votes = np.where(others < 0, np.nan, self.neighbours.slope[:, cell] * moves)
        followed = self.scales.coupling[cell] * np.nan_to_num(quantiles(votes.T, 0.5)[0])
        return np.asarray((self.own_move[cell, step] - followed) / self.move[cell, step] > 1 / 2)

    def is_led(self, cell: Index, own: Array, shared: Array) -> Mask:
        """Return whether the prediction too moved far, the same way, and a quarter as much."""
        least = np.maximum(np.abs(own) / 4, _STANDS_OUT * self.scales.lone_jump[cell])
        return np.asarray(shared * np.sign(own) > least)

    def crowd(self, sizes: Array, cell: Index, step: Index) -> Array:
        """Return the size that two neighbours reach at each of these steps, or a crowd does."""
        if len(sizes) < 3 or not len(cell):
            return np.zeros(len(cell))
        steps, which = np.unique(step, return_inverse=True)
        columns = np.fmax(np.abs(sizes[:, steps]), 0)
        rank = 3 + int(_CROWD * len(sizes))
        anywhere = np.partition(columns, -rank, axis=0)[-rank]
        neighbours = self.neighbours.cells[:, cell]
        nearby = np.where(neighbours < 0, 0, columns[neighbours, which])
        return np.maximum(anywhere[which], np.sort(nearby, axis=0)[-2])
