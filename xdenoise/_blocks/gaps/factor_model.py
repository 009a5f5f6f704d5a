"""Fill a gap from the other cells at the same step, so that white noise stays white."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._blocks.runtime.layout import BLOCK_VALUES, Block, even_slices, patches
from xdenoise._estimators.types import Array

_MAX_ITERATIONS = 16


@dataclass(frozen=True)
class GapModel:
    """A factor model: `y = mean + h @ patterns + e`, with `h` standard normal."""

    mean: Array
    """NaN for a cell without data."""
    patterns: Array
    precision: Array
    """One over the variance of `e` in each cell; 0 where the cell must not steer the fill."""


def mean_only(mean: Array) -> GapModel:
    """Return the model that fills a gap with its cell's mean."""
    return GapModel(mean, np.empty((0, len(mean))), np.zeros(len(mean)))


def clear(values: Array, missing: NDArray[np.bool_]) -> None:
    """Set the `missing` values to zero."""
    # Clearing the bits is several times faster than a masked copy, whose branch is random.
    values.view(f"i{values.itemsize}")[...] &= missing.view(np.int8) - np.int8(1)


def anomalies(block: Block, mean: Array, dtype: np.dtype[Any], out: Array | None = None) -> Array:
    """Return `block − mean` in `dtype`, without the error of rounding a large mean to it."""
    rounded = mean.astype(dtype)
    values = np.subtract(block, rounded, out=out, dtype=dtype, order="C")
    if rounded.dtype != mean.dtype:
        values -= (mean - rounded).astype(dtype)
    return values


def zero_filled(block: Block, mean: Array, dtype: np.dtype[Any]) -> tuple[Array, NDArray[np.bool_]]:
    """Return the anomalies with zeros for what is missing, and where that is."""
    values, missing = np.empty(block.shape, dtype), np.empty(block.shape, bool)
    for steps, cells in patches(block):
        part = anomalies(block[steps, cells], mean[cells], dtype, values[steps, cells])
        clear(part, np.isnan(part, out=missing[steps, cells]))
    return values, missing


def fill(block: Block, model: GapModel, dtype: np.dtype[Any]) -> tuple[Array, NDArray[np.bool_]]:
    """Return the anomalies with each gap at its conditional mean, and which steps hold data."""
    values, missing = zero_filled(block, model.mean, dtype)
    present: Any = ~missing.all(axis=1)
    missing &= ~np.isnan(model.mean)
    gappy = missing.any(axis=1) & present
    if len(model.patterns) and gappy.any():
        rows = slice(None) if gappy.mean() > 0.7 else np.flatnonzero(gappy)
        filled, observed = values[rows], (~missing[rows]).astype(dtype)
        states, patterns = latent_states(filled, observed, model), model.patterns.astype(dtype)
        for steps, cells in patches(filled):
            guess = states[:, steps].T @ patterns[:, cells]
            guess *= 1 - observed[steps, cells]
            filled[steps, cells] += guess
        values[rows] = filled
    return values, present


def latent_states(values: Array, observed: Array, model: GapModel) -> Array:
    """Return each step's conditional mean of `h`, as a column. `observed` is 0 at a gap."""
    # Scale the unknowns so that a complete step's system is near the identity.
    weighted = model.patterns * model.precision
    prior = 1 / (1 + np.vecdot(weighted, model.patterns))
    size = np.sqrt(prior)[:, None]
    patterns, weighted, prior, size = (
        part.astype(values.dtype) for part in (size * model.patterns, size * weighted, prior, size)
    )
    return size * _solve(weighted @ values.T, observed, patterns, weighted, prior)


def _solve(target: Array, observed: Array, patterns: Array, weighted: Array, prior: Array) -> Array:
    """Solve `(diag(prior) + weighted diag(observed_t) patterns') h = target_t` for every step.

    Conjugate gradients treat all steps in two matrix products an iteration. Steps that converge
    slowly, as when few cells are left, get a dense solve each.
    """
    latent, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    error = np.einsum("kt,kt->t", residual, residual)
    # The residual is in units of the fill's own standard error, so 1% of it is harmless.
    enough = np.maximum(1e-11 * error, 1e-4) if target.dtype == np.float32 else 1e-22 * error
    parts = patches(observed)
    for _ in range(_MAX_ITERATIONS):
        unsolved = error > enough
        if 2 * np.count_nonzero(unsolved) * len(prior) <= len(unsolved):
            break
        image = prior[:, None] * direction
        for steps, cells in parts:
            seen = direction[:, steps].T @ patterns[:, cells]
            seen *= observed[steps, cells]
            image[:, steps] += weighted[:, cells] @ seen.T
        curvature = np.einsum("kt,kt->t", direction, image)
        step = np.divide(
            error, curvature, out=np.zeros_like(error), where=unsolved & (curvature > 0)
        )
        latent += step * direction
        residual -= step * image
        previous, error = error, np.einsum("kt,kt->t", residual, residual)
        direction *= np.divide(error, previous, out=np.zeros_like(error), where=unsolved)
        direction += residual

    slow = np.flatnonzero(error > enough)
    for part in even_slices(len(slow), BLOCK_VALUES // patterns.size) if len(slow) else ():
        some = slow[part]
        seen = np.multiply(weighted, observed[some, None, :], dtype=float)
        systems = seen @ patterns.T.astype(float) + np.diag(prior)
        latent.T[some] = np.linalg.solve(systems, target.T[some, :, None].astype(float))[..., 0]
    return latent
