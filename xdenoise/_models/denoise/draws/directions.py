"""Write a record as a few series times their patterns: the fit's modes, then what it removed.

The removed part's leading components come from a randomized range finder with one power iteration
(Halko, Martinsson and Tropp, 2011), which is exact for a panel with a short side. That takes four
passes over blocks of whole steps, by way of a `Reader`, so the same steps serve numpy and dask.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Mask
from xdenoise._models.denoise.draws.fitted import Fitted
from xdenoise._models.denoise.gaps.factor_model import GapModel, fill
from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import SUM_VALUES, Block, even_slices, steps_per_block

MOST_COMPONENTS = 128
"""Of the removed part. The rest counts as noise that is independent between cells."""
_FEWEST_COMPONENTS = 16
"""However large the panel: enough for a few shared noises, and the loudest lost signals."""
_QUIETEST = 1e-9
"""The lowest floor, as a share of a cell's variance."""
_NULL = 1e-6
"""A direction with less variance, as a share of its noise and signal, holds nothing of its own."""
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
    counts: Array
    squares: Array
    """Of each cell's anomalies, with its gaps filled."""
    n_unshared: Array
    unshared: Array
    """The sum of squares of what the gap model leaves of each cell, and its count."""
    low: float
    high: float

    @property
    def present(self) -> Mask:
        """Which steps hold data. A panel without any goes through the passes as zeros."""
        return (self.seen > 0) | (not self.seen.any())


@dataclass(frozen=True)
class Directions:
    """`anomalies = level + series @ patterns + remainder`, at the steps that hold data."""

    fitted: Fitted
    survey: Survey
    floor: Array
    """The variance of the noise that each cell shares with no other."""
    filters: Array
    """Those of the modes."""
    series: Array
    """Uncorrelated columns of unit variance: the modes, then the removed components."""
    covariances: Array
    """Between the cells and each column of `line`, then of `series`."""

    @cached_property
    def line(self) -> Array:
        """A constant and a ramp, as orthogonal columns with a mean square of 1."""
        steps = np.flatnonzero(self.survey.present)
        ramp = (steps - steps.mean()) / (steps.std() or 1)
        return np.column_stack([np.ones(len(steps)), ramp])

    @property
    def patterns(self) -> Array:
        """Series by cells."""
        return self.covariances[2:]

    @cached_property
    def scale(self) -> Array:
        """What makes the floor 1 in each cell, whatever its units or its weight."""
        return np.divide(
            1, np.sqrt(self.floor), out=np.zeros_like(self.floor), where=self.floor > 0
        )

    @cached_property
    def loudness(self) -> Array:
        """The variance that each series adds to all cells together, in units of the floor."""
        return np.asarray(self.patterns**2 @ self.scale**2 + NEGLIGIBLE)


def find_directions(reader: Reader, fitted: Fitted) -> Any:
    """Return the `Directions` of a panel, or the task that gives them."""
    survey = reader.over_blocks(_survey, _join_surveys, fitted)
    probed = reader.call(_modes_and_probes, fitted, survey)
    filters = reader.call(_range_in_space, probed, reader.over_blocks(_regress, np.add, probed))
    images = reader.over_blocks(_project, _join_steps, filters)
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
    return Survey(
        factors=anomalies @ fitted.filters.T,
        seen=seen.sum(axis=1),
        counts=seen.sum(axis=0),
        squares=np.einsum("tc,tc->c", anomalies, anomalies),
        n_unshared=counted.sum(axis=0),
        unshared=np.einsum("tc,tc->c", unshared * counted, unshared),
        low=float(np.fmin.reduce(block, None)),
        high=float(np.fmax.reduce(block, None)),
    )


def _join_steps(first: Array, second: Array) -> Array:
    return np.concatenate([first, second])


def _join_surveys(first: Survey, second: Survey) -> Survey:
    return Survey(
        _join_steps(first.factors, second.factors),
        _join_steps(first.seen, second.seen),
        first.counts + second.counts,
        first.squares + second.squares,
        first.n_unshared + second.n_unshared,
        first.unshared + second.unshared,
        np.fmin(first.low, second.low),
        np.fmax(first.high, second.high),
    )


def _floor(fitted: Fitted, survey: Survey) -> Array:
    """Return each cell's variance about what the others predict, less the error of predicting.

    The gap model's own figure counts as one more step, which is all that a brief record has.
    """
    model, steers = fitted.gap_model, fitted.gap_model.precision > 0
    leverage = np.einsum("kc,kc->c", _state_weights(model), model.patterns)
    left = np.maximum(1 - leverage, NEGLIGIBLE)
    expected = np.divide(left, model.precision, out=fitted.noise_std**2, where=steers)
    expected = np.minimum(expected, fitted.noise_std**2)
    floor = (survey.unshared + expected) / (survey.n_unshared + 1) / left**2
    if steers.any():
        floor *= np.median(left[steers]) / (
            1 - _absorbed(model, fitted.n_steps or len(survey.seen))
        )
    # Data without noise still need a scale, and one that rounding cannot move.
    return np.maximum(floor, _QUIETEST * survey.squares / np.maximum(survey.counts, 1))


def _absorbed(model: GapModel, n_steps: int) -> float:
    """Return the share of the other directions' noise that the model's patterns fitted by chance.

    A component of strength `s` takes `(1 + 1 / s) n / T` (Baik and Silverstein, 2006), or all of
    `s` if it is itself only noise.
    """
    n_cells = np.count_nonzero(model.precision)
    strengths = np.maximum(model.patterns**2 @ model.precision, NEGLIGIBLE)
    taken = np.minimum(strengths, (1 + 1 / strengths) * n_cells / n_steps).sum()
    return float(taken / (taken + max(n_cells - len(strengths), 1)))


def _whitening(columns: Array, least: float = 0) -> Array:
    """Return the change of basis to orthogonal columns with a mean square of 1, and no null one."""
    squares, axes = np.linalg.eigh(columns.T @ columns / len(columns))
    kept = squares > max(NEGLIGIBLE * squares.max(initial=0), least)
    return np.asarray(axes[:, kept] / np.sqrt(squares[kept]))


def _beside(columns: Array, modes: Array) -> Array:
    """Return what is left of the columns after a regression on a constant and the modes."""
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred - modes @ (modes.T @ centred / len(modes)))


def _signs(series: Array) -> Array:
    """Return the signs that make each column's largest entry positive, on every machine."""
    largest = np.take_along_axis(series, np.abs(series).argmax(axis=0)[None], axis=0)
    return np.where(largest[0] < 0, -1.0, 1.0)


def _uncorrelated(fitted: Fitted, factors: Array, floor: Array) -> Array:
    """Return the change of basis to modes of unit variance, uncorrelated in signal and noise.

    A filter in time chose its modes for that, so they only lose what those before them explain.
    The modes of a projection are just one basis of its space. The least noisy come first.
    """
    size = np.sqrt(fitted.filters**2 @ floor + np.mean(factors**2, axis=0))
    size[size == 0] = 1
    scaled = factors / size
    if fitted.filters_in_time:
        ridge = NEGLIGIBLE * np.eye(len(size))
        root = np.linalg.cholesky(scaled.T @ scaled / len(scaled) + ridge)
        return np.linalg.inv(root).T[:, np.diag(root) ** 2 > _NULL] / size[:, None]
    change = _whitening(scaled, _NULL) / size[:, None]
    noise = change.T @ fitted.filters * np.sqrt(floor)
    change = change @ np.linalg.eigh(noise @ noise.T)[1]
    return np.asarray(change * _signs(factors @ change))


def _modes_and_probes(fitted: Fitted, survey: Survey) -> Directions:
    """Return the modes, and after them random series to probe the rest with."""
    floor, factors = _floor(fitted, survey), survey.factors[survey.present]
    factors = factors - factors.mean(axis=0)
    change = _uncorrelated(fitted, factors, floor)
    modes = factors @ change
    shape = (len(modes), int(np.count_nonzero(floor)))
    room = np.clip(SUM_VALUES // max(shape), _FEWEST_COMPONENTS, MOST_COMPONENTS)
    probes = np.random.default_rng(0).standard_normal((len(modes), min(room, *shape)))
    series = np.hstack([modes, _beside(probes, modes)])
    return Directions(fitted, survey, floor, change.T @ fitted.filters, series, np.empty(0))


def _regress(known: Directions, block: Block, steps: slice) -> Array:
    """Return a block's share of the covariances."""
    anomalies, present = fill(block, known.fitted.gap_model, _FLOAT)[0], known.survey.present
    rows = slice(np.count_nonzero(present[: steps.start]), np.count_nonzero(present[: steps.stop]))
    series = np.zeros((len(block), 2 + known.series.shape[1]))
    series[present[steps]] = np.hstack([known.line[rows], known.series[rows]])
    return np.asarray(series.T @ anomalies / len(known.series))


def _range_in_space(probed: Directions, covariances: Array) -> tuple[GapModel, Array]:
    """Return filters that span the probes' patterns."""
    patterns = covariances[2 + len(probed.filters) :] * probed.scale
    axes = _whitening(patterns.T, NEGLIGIBLE).T @ patterns / np.sqrt(patterns.shape[1])
    return probed.fitted.gap_model, axes * probed.scale


def _project(known: tuple[GapModel, Array], block: Block, steps: slice) -> Array:
    gap_model, filters = known
    return fill(block, gap_model, _FLOAT)[0] @ filters.T


def _range_in_time(probed: Directions, images: Array) -> Directions:
    """Replace the probes by uncorrelated series that span what those filters give."""
    modes = probed.series[:, : len(probed.filters)]
    images = _beside(images[probed.survey.present], modes)
    return replace(probed, series=np.hstack([modes, images @ _whitening(images, _NULL)]))


def _components(found: Directions, covariances: Array) -> Directions:
    """Turn the removed series into principal components, the loudest first."""
    modes, removed = np.split(found.series, [len(found.filters)], axis=1)
    of_others, of_removed = np.split(covariances, [2 + len(found.filters)])
    scaled = of_removed * found.scale
    rotation = np.linalg.eigh(scaled @ scaled.T)[1][:, ::-1]
    rotation = rotation * _signs(removed @ rotation)
    return replace(
        found,
        series=np.hstack([modes, removed @ rotation]),
        covariances=np.vstack([of_others, rotation.T @ of_removed]),
    )
