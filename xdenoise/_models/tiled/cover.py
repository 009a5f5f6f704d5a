"""Cover the cells with overlapping tiles: each is a product of spans, one along each dimension."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xdenoise._math.types import Array, Index

_DEPTH = 4
"""How many tiles hold a cell: as on a map whose tiles overlap by half. Their errors average out."""
_CORE = 1.6
"""Over the depth, the nearest share of a span's points that then need no other span."""


@dataclass(frozen=True)
class Span:
    """Neighbouring positions along one dimension."""

    positions: Index
    weights: Array
    """For blending. They fall smoothly to nearly zero at the edge, so that no seam shows."""
    points: Array | None = None
    """Where each is, if they do not lie in a row."""


@dataclass(frozen=True)
class Row:
    """A dimension along which the cells lie in a row, in this `order`."""

    order: Index
    wraps: bool = False

    def spans(self, size: int, depth: int = 2) -> list[Span]:
        """Return runs of `size`, so that an inner cell lies in `depth` of them, or a few more."""
        length = len(self.order)
        if size >= length:
            return [Span(self.order, np.ones(length))]
        last = length if self.wraps else length - size
        count = math.ceil(last / max(size / depth, 1))
        starts = np.linspace(0, last, count + 1).round().astype(int)[: count + (not self.wraps)]
        offsets = np.arange(size)
        weights = np.sin(np.pi * (offsets + 0.5) / size) ** 2
        return [Span(self.order[(start + offsets) % length], weights) for start in starts]


@dataclass(frozen=True)
class Scatter:
    """A dimension of stations or mesh cells, with a row of `points` for each."""

    points: Array

    def spans(self, size: int, depth: int = 2) -> list[Span]:
        """Return the `size` nearest neighbours of enough centres for about this `depth`."""
        from scipy.spatial import KDTree

        order = np.lexsort(self.points.T)  # so that the order of the stations does not matter
        points = self.points[order]
        if size >= len(points):
            return [Span(order, np.ones(len(points)), points)]
        # The root of a neighbour's rank is its distance, were the points spread evenly.
        weights = np.cos(np.pi / 2 * np.sqrt(np.arange(size) / size)) ** 2
        tree, covered, spans = KDTree(points), np.zeros(len(points), bool), []
        for centre in range(len(points)):
            if not covered[centre]:
                near = np.atleast_1d(tree.query(points[centre], size)[1])
                near = np.append(centre, near[near != centre])[:size]  # others may share its place
                covered[near[: math.ceil(_CORE * size / depth)]] = True
                spans.append(Span(order[near], weights, points[near]))
        return spans


@dataclass(frozen=True)
class Tile:
    """Cells that are fitted together, in the order of the product of their spans."""

    spans: tuple[Span, ...]
    cells: Index
    """Their flat positions in the map."""

    @property
    def weights(self) -> Array:
        """Each cell's weight in the blend."""
        return reduce(np.multiply.outer, [span.weights for span in self.spans]).ravel()


def cover(sides: Sequence[Row | Scatter], shape: Sequence[int], sizes: Sequence[int]) -> list[Tile]:
    """Return the tiles of a map of this `shape`."""
    is_line = np.count_nonzero(np.less(sizes, shape)) == 1
    along = [
        side.spans(size, _DEPTH if is_line else 2) for side, size in zip(sides, sizes, strict=True)
    ]
    return [
        Tile(spans, np.ravel_multi_index(np.ix_(*(s.positions for s in spans)), shape).ravel())
        for spans in itertools.product(*along)
    ]


def enlarged(sizes: Sequence[int], shape: Sequence[int], n_cells: int) -> list[int]:
    """Return the sizes of the largest like tile of at most `n_cells`: the whole map if it can."""
    grown = np.minimum(sizes, shape)
    while (growing := np.flatnonzero(grown < shape)).size:
        axis = min(growing.tolist(), key=lambda axis: grown[axis] / sizes[axis])
        if grown.prod() // grown[axis] * (grown[axis] + 1) > n_cells:
            break
        grown[axis] += 1
    return grown.tolist()
