"""Write a record as a few series times their patterns: the fit's modes, then what it removed.

The removed part's leading components come from a randomized range finder with one power iteration
(Halko, Martinsson and Tropp, 2011), which is exact for a panel with a short side. That takes four
passes over blocks of whole steps, by way of a `Reader`, so the same steps serve numpy and dask.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask
from xdenoise._models.denoise.draws.fitted import Fitted
from xdenoise._models.denoise.gaps.factor_model import GapModel, fill
from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import SUM_VALUES, Block, even_slices, steps_per_block

MOST_COMPONENTS = 128
"""Of the removed part. On no record of the benchmark do twice as many change the coverage."""
_FEWEST_COMPONENTS = 16
"""However large the panel: enough for a few shared noises, and the loudest lost signals."""
_FLOAT = np.dtype(float)


class Reader(Protocol):
    """Runs the steps of `find_directions`: at once, or as tasks of a graph."""

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what the function gives for these arguments, which may be earlier results."""

    def over_blocks(self, kernel: Callable[..., Any], merge: Callable[..., Any], known: Any) -> Any:
        """Merge `kernel(known, block, steps)` of all `blocks_of` the panel, in their order."""


def blocks_of(n_time: int, n_cells: int) -> list[slice]:
    """Return the steps of each block. They depend on the shape alone, and never on chunks."""
    return even_slices(n_time, steps_per_block(n_cells, copied=True))


@dataclass(frozen=True)
class Survey:
    """What the first pass finds."""

    factors: Array
    """Steps by modes, before any filter in time."""
    seen: Array
    """At each step, how many cells have data."""
    cell_sums: Array
    """Rows over cells: the count and the sum of squares of anomalies, then of unshared parts."""
    low: float
    high: float

    @property
    def present(self) -> Mask:
        """Which steps hold data. A panel without any goes through the passes as zeros."""
        return (self.seen > 0) | (not self.seen.any())


@dataclass(frozen=True)
class Directions:
    """`anomalies = series @ patterns + remainder`, at the steps that hold data."""

    fitted: Fitted
    survey: Survey
    floor: Array
    """The variance of the noise that each cell shares with no other."""
    series: Array
    """Columns with a mean square of 1: a constant, the modes, then the removed components."""
    filters: Array
    """Those of the modes."""
    patterns: Array

    @property
    def scale(self) -> Array:
        """What makes the floor 1 in each cell, whatever its units or its weight."""
        return np.divide(
            1, np.sqrt(self.floor), out=np.zeros_like(self.floor), where=self.floor > 0
        )


def find_directions(reader: Reader, fitted: Fitted) -> Any:
    """Return the `Directions` of a panel, or the task that gives them."""
    survey = reader.over_blocks(_survey, _join_surveys, fitted)
    probed = reader.call(_modes_and_probes, fitted, survey)
    probed = reader.call(_with_patterns, probed, reader.over_blocks(_regress, np.add, probed))
    images = reader.over_blocks(_project, _join_steps, reader.call(_range_in_space, probed))
    found = reader.call(_range_in_time, probed, images)
    return reader.call(_components, found, reader.over_blocks(_regress, np.add, found))


def _state_weights(model: GapModel) -> Array:
    """Return the rows that give the gap model's states from a complete step."""
    weighted = model.patterns * model.precision
    return np.linalg.solve(np.eye(len(weighted)) + weighted @ model.patterns.T, weighted)


def _survey(fitted: Fitted, block: Block, steps: slice) -> Survey:
    if np.isinf(block).any():
        raise infinite_values(fitted.name)
    anomalies = fill(block, fitted.gap_model, _FLOAT)[0]
    seen = counted = ~np.isnan(block) & ~np.isnan(fitted.mean)
    unshared = (
        anomalies - anomalies @ _state_weights(fitted.gap_model).T @ fitted.gap_model.patterns
    )
    if not fitted.noise_memory:
        # A second difference leaves white noise as loud as it was, and little of a cell's signal.
        unshared = np.diff(unshared, 2, axis=0) / np.sqrt(6)
        counted = seen[2:] & seen[1:-1] & seen[:-2]
    cell_sums = [
        seen.sum(axis=0),
        np.einsum("tc,tc->c", anomalies, anomalies),
        counted.sum(axis=0),
        np.einsum("tc,tc->c", unshared * counted, unshared),
    ]
    low, high = (float(end.reduce(block, None)) for end in (np.fmin, np.fmax))
    return Survey(anomalies @ fitted.filters.T, seen.sum(axis=1), np.array(cell_sums), low, high)


def _join_steps(first: Array, second: Array) -> Array:
    return np.concatenate([first, second])


def _join_surveys(first: Survey, second: Survey) -> Survey:
    return Survey(
        _join_steps(first.factors, second.factors),
        _join_steps(first.seen, second.seen),
        first.cell_sums + second.cell_sums,
        np.fmin(first.low, second.low),
        np.fmax(first.high, second.high),
    )


def _floor(fitted: Fitted, survey: Survey) -> Array:
    """Return each cell's variance about what the others predict, less the error of predicting.

    The gap model's own figure counts as one more step, which is all that a short record has.
    """
    model = fitted.gap_model
    count, squares, n_unshared, unshared = survey.cell_sums
    left = 1 - np.einsum("kc,kc->c", _state_weights(model), model.patterns)
    left = np.maximum(left, NEGLIGIBLE)
    steers = model.precision > 0
    expected = np.divide(left, model.precision, out=fitted.noise_std**2, where=steers)
    expected = np.minimum(expected, fitted.noise_std**2)
    floor = (unshared + expected) / (n_unshared + 1) / left**2
    floor *= np.median(left[steers]) if steers.any() else 1
    return np.maximum(floor, np.sqrt(NEGLIGIBLE) * squares / np.maximum(count, 1))


def _orthonormal(columns: Array, least: float = 0) -> Array:
    """Return the change of basis that makes the columns orthonormal, without any null ones."""
    squares, axes = np.linalg.eigh(columns.T @ columns)
    kept = squares > max(NEGLIGIBLE * squares.max(initial=0), least)
    return axes[:, kept] / np.sqrt(squares[kept])


def _beside(columns: Array, others: Array) -> Array:
    """Return what is left of the columns after a regression on the others."""
    span = others @ _orthonormal(others)
    return columns - span @ (span.T @ columns)


def _signs(series: Array) -> Array:
    """Return the signs that make each column's largest entry positive, on every machine."""
    largest = np.take_along_axis(series, np.abs(series).argmax(axis=0)[None], axis=0)
    return np.where(largest[0] < 0, -1.0, 1.0)


def _modes_and_probes(fitted: Fitted, survey: Survey) -> Directions:
    """Return the constant and the modes, and after them random series to probe the rest with."""
    floor, factors = _floor(fitted, survey), survey.factors[survey.present]
    n_steps, n_cells = len(factors), int(np.count_nonzero(floor))
    factors = factors - factors.mean(axis=0)
    size = np.sqrt(np.mean(factors**2, axis=0))
    change = np.eye(len(size))[:, size > 0] / size[size > 0]
    if not fitted.filters_in_time:
        # A projection's modes are any basis of its space. In this one their noises are unrelated.
        change = change @ _orthonormal(factors @ change) * np.sqrt(n_steps)
        noise = change.T @ fitted.filters * np.sqrt(floor)
        change = change @ np.linalg.eigh(noise @ noise.T)[1]
        change *= _signs(factors @ change)
    modes = np.column_stack([np.ones(n_steps), factors @ change])
    room = np.clip(SUM_VALUES // max(n_steps, n_cells), _FEWEST_COMPONENTS, MOST_COMPONENTS)
    probes = np.random.default_rng(0).standard_normal((n_steps, min(room, n_steps, n_cells)))
    series = np.hstack([modes, _beside(probes, modes)])
    return Directions(fitted, survey, floor, series, change.T @ fitted.filters, np.empty(0))


def _regress(known: Directions, block: Block, steps: slice) -> Array:
    """Return a block's share of the covariances between the series and the cells."""
    anomalies, present = fill(block, known.fitted.gap_model, _FLOAT)[0], known.survey.present
    first = np.count_nonzero(present[: steps.start])
    series = np.zeros((len(block), known.series.shape[1]))
    series[present[steps]] = known.series[first : first + np.count_nonzero(present[steps])]
    return series.T @ anomalies / len(known.series)


def _with_patterns(known: Directions, patterns: Array) -> Directions:
    return replace(known, patterns=patterns)


def _range_in_space(probed: Directions) -> tuple[GapModel, Array]:
    """Return filters that span the probes' patterns."""
    patterns = probed.patterns[1 + len(probed.filters) :] * probed.scale
    return probed.fitted.gap_model, _orthonormal(patterns.T, NEGLIGIBLE).T @ patterns * probed.scale


def _project(known: tuple[GapModel, Array], block: Block, steps: slice) -> Array:
    gap_model, filters = known
    return fill(block, gap_model, _FLOAT)[0] @ filters.T


def _range_in_time(probed: Directions, images: Array) -> Directions:
    """Replace the probes by uncorrelated series that span what those filters give."""
    modes = probed.series[:, : 1 + len(probed.filters)]
    images = _beside(images[probed.survey.present], modes)
    removed = images @ _orthonormal(images, NEGLIGIBLE * len(images)) * np.sqrt(len(images))
    return replace(probed, series=np.hstack([modes, removed]), patterns=np.empty(0))


def _components(found: Directions, covariances: Array) -> Directions:
    """Turn the removed series into principal components, the loudest first."""
    modes, removed = np.split(found.series, [1 + len(found.filters)], axis=1)
    of_modes, of_removed = np.split(covariances, [1 + len(found.filters)])
    scaled = of_removed * found.scale
    rotation = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1]
    rotation = rotation * _signs(removed @ rotation)
    inverse = _orthonormal(modes / np.sqrt(len(modes)))
    return replace(
        found,
        series=np.hstack([modes, removed @ rotation]),
        patterns=np.vstack([inverse @ inverse.T @ of_modes, rotation.T @ of_removed]),
    )
