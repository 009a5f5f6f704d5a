"""Join the estimates of two windows, in an outage that neither of them saw from end to end."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.prediction.scaling import Limits


@dataclass(frozen=True)
class Edges:
    """What a window's neighbours need to know of it. The arrays are by cells."""

    first: Array
    beyond: Array
    """Its estimate for the first step of the next window."""
    leading: Index
    trailing: Index
    """How many of its first steps are filled, and of its last."""
    limits: Limits


def edges_of(values: Array, filled: Mask, kept: slice, limits: Limits) -> Edges:
    """Return the edges of the `kept` steps. Both arrays are cells by steps."""
    own = filled[:, kept]
    leading, trailing = (
        np.where(own.all(axis=1), own.shape[1], each.argmin(axis=1)) for each in (own, own[:, ::-1])
    )
    beyond = values[:, min(kept.stop, values.shape[1] - 1)]
    return Edges(values[:, kept.start].copy(), beyond.copy(), leading, trailing, limits)


def _corrections(
    before: Edges | None, own: Edges, after: Edges | None, halo: int
) -> list[tuple[Index, Index, Array]]:
    """Return the steps and the cells of a window that are to move, and by how much.

    Each side takes a share of the jump at a seam, which fades towards its end of the outage. For a
    random walk, that gives the straight line which one solution of the whole would.
    """
    moves = []
    if before is not None:
        jump, share = _seam(before, own, halo)
        moves.append(_fading(-jump * (1 - share), own.leading))
    if after is not None:
        jump, share = _seam(own, after, halo)
        steps, cells, sizes = _fading(jump * share, own.trailing)
        moves.append((-1 - steps, cells, sizes))
    return moves


def _seam(left: Edges, right: Edges, halo: int) -> tuple[Array, Array]:
    """Return the jump, and the left side's share of it. A side that saw both ends has none."""
    left_blind, right_blind = right.leading >= halo, left.trailing >= halo
    crosses = (left.trailing > 0) & (right.leading > 0) & (left_blind | right_blind)
    weights = left.trailing * left_blind, right.leading * right_blind
    return np.where(crosses, right.first - left.beyond, 0), weights[0] / np.maximum(sum(weights), 1)


def _fading(sizes: Array, lengths: Index) -> tuple[Index, Index, Array]:
    lengths = np.where(sizes != 0, lengths, 0)
    cells = np.repeat(np.arange(len(lengths)), lengths)
    steps = np.arange(len(cells)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return steps, cells, sizes[cells] * (1 - steps / lengths[cells])


def mend(values: Array, before: Edges | None, own: Edges, after: Edges | None, halo: int) -> None:
    """Correct a window's `values`, which are `(time, *space)`, in place."""
    for steps, cells, sizes in _corrections(before, own, after, halo):
        at = steps, *np.unravel_index(cells, values.shape[1:])
        values[at] = np.clip(values[at] + sizes, *own.limits)
