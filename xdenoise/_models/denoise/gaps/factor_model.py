"""Fill a gap from the other cells at the same step, so that white noise stays white."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.sums.anomalies import Mask, zero_filled
from xdenoise._runtime.layout import BLOCK_VALUES, Block, even_slices

_MOST_ITERATIONS = 16
"""Of conjugate gradients. By then a dense solve for each step would have been cheaper."""


@dataclass(frozen=True)
class GapModel:
    """A factor model: `y = mean + h @ patterns + e`, with the state `h` standard normal."""

    mean: Array
    """NaN for a cell without data."""
    patterns: Array
    precision: Array
    """One over the variance of `e` in each cell; 0 where the cell must not steer the fill."""

    def scaled(self, dtype: np.dtype[Any]) -> tuple[Array, Array, Array]:
        """Scale the states so that a complete step's system is near the identity.

        Return their sizes, the scaled patterns, and those times the precision.
        """
        size = (1 + np.einsum("kc,kc,c->k", self.patterns, self.patterns, self.precision)) ** -0.5
        patterns, weighted = np.empty((2, *self.patterns.shape), dtype)
        np.multiply(self.patterns, size[:, None], out=patterns)
        return size, patterns, np.multiply(patterns, self.precision, out=weighted)


def mean_only(mean: Array) -> GapModel:
    """Return the model that fills a gap with its cell's mean."""
    return GapModel(mean, np.empty((0, len(mean))), np.zeros(len(mean)))


def fill(block: Block, model: GapModel, dtype: np.dtype[Any]) -> tuple[Array, Mask]:
    """Return the anomalies with each gap at its conditional mean, and which steps hold data."""
    values, missing = zero_filled(block, model.mean, dtype)
    present = np.asarray(~missing.all(axis=1))
    missing &= ~np.isnan(model.mean)
    gappy = missing.any(axis=1) & present
    if len(model.patterns) and gappy.any():
        rows = slice(None) if gappy.mean() > 0.7 else np.flatnonzero(gappy)  # a slice is no copy
        guess = states(values[rows], ~missing[rows], model) @ model.patterns.astype(dtype)
        guess *= missing[rows]
        values[rows] += guess
    return values, present


def unpack(triangles: Array, size: int) -> Array:
    """Return symmetric matrices from their upper triangles, which lie along the last axis."""
    rows, columns = np.triu_indices(size)
    position = np.empty((size, size), np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return np.take(triangles, position, axis=-1)


def state_precision(observed: Mask, model: GapModel, dtype: np.dtype[Any]) -> Array:
    """Return the inverse covariance of `h` for each step, given which cells it has."""
    size, steering = len(model.patterns), np.flatnonzero(model.precision)
    rows, columns = np.triu_indices(size)
    triangles = np.zeros((len(observed), len(rows)))
    for part in even_slices(len(steering), BLOCK_VALUES // max(len(rows), len(observed))):
        cells = steering[part]
        whitened = (model.patterns[:, cells] * np.sqrt(model.precision[cells])).astype(dtype)
        triangles += observed.take(cells, 1).astype(dtype) @ (whitened[rows] * whitened[columns]).T
    triangles += rows == columns
    return unpack(triangles, size)


def states(values: Array, observed: Mask, model: GapModel) -> Array:
    """Return each step's conditional mean of `h`.

    It solves `state_precision @ h = target`. Conjugate gradients treat all steps in two matrix
    products an iteration. Steps that converge slowly, as with few cells left, get a dense solve.
    """
    size, patterns, weighted = model.scaled(values.dtype)
    prior = (size**2).astype(values.dtype)
    target = values @ weighted.T
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    error = np.einsum("tk,tk->t", residual, residual)
    # The residual is in units of the fill's own standard error, so 1% of it is harmless.
    enough = np.maximum(1e-11 * error, 1e-4) if target.dtype == np.float32 else 1e-22 * error
    seen, weight = np.empty_like(values), observed.astype(values.dtype)
    for _ in range(_MOST_ITERATIONS):
        unsolved = error > enough
        if 2 * np.count_nonzero(unsolved) * len(prior) <= len(unsolved):
            break
        np.matmul(direction, patterns, out=seen)
        seen *= weight
        image = prior * direction + seen @ weighted.T
        curvature = np.einsum("tk,tk->t", direction, image)
        step = np.divide(
            error, curvature, out=np.zeros_like(error), where=unsolved & (curvature > 0)
        )[:, None]
        solution += step * direction
        residual -= step * image
        previous, error = error, np.einsum("tk,tk->t", residual, residual)
        direction *= np.divide(error, previous, out=np.zeros_like(error), where=unsolved)[:, None]
        direction += residual

    solution *= size
    slow = np.flatnonzero(error > enough)
    for part in even_slices(len(slow), BLOCK_VALUES // len(size) ** 2) if len(slow) else ():
        some = slow[part]
        systems = state_precision(observed[some], model, np.dtype(float))
        solution[some] = np.linalg.solve(systems, (target[some] / size)[..., None])[..., 0]
    return solution
