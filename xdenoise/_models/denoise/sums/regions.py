"""Regions of a few sizes, and the weighted sums of their cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._runtime.layout import EVERY


@dataclass(frozen=True)
class Regions:
    """The smallest regions, and how they join into larger ones."""

    ids: Index
    """Each cell's region, counted from 0."""
    weights: Array
    """Each cell's."""
    sizes: dict[int, Index]
    """By the cells along a side: the region of that size that holds each of the smallest.

    The size 0 stands for the whole area."""

    @property
    def count(self) -> int:
        """How many of the smallest there are."""
        return len(self.sizes[0])

    def sums(self, values: Array, cells: Any = EVERY) -> Array:
        """Sum each row of these `cells`, which holds no NaN, over each of the smallest regions."""
        ids, weights = self.ids[cells], self.weights[cells]
        if self.count == 1:
            return np.asarray(values @ weights.astype(values.dtype), float)[:, None]
        # Neighbours in a row of a grid mostly share a region and a weight, so add those up first.
        runs = np.flatnonzero(np.append(True, (np.diff(ids) != 0) | (np.diff(weights) != 0)))
        order = np.argsort(ids[runs], kind="stable")
        parts = np.add.reduceat(values, runs, axis=1).take(order, axis=1) * weights[runs[order]]
        found, firsts = np.unique(ids[runs[order]], return_index=True)
        sums = np.zeros((len(values), self.count))
        sums[:, found] = np.add.reduceat(parts, firsts, axis=1)
        return sums
