"""Modes over the cells, with their series as the sketch gives them."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.apply.filtering import Kind
from xdenoise._models.denoise.apply.operator import InTime
from xdenoise._models.denoise.solvers.reduction import Reduction
from xdenoise._models.denoise.types import Estimate, Modes
from xdenoise._runtime.layout import combine_rows


@dataclass(frozen=True)
class CellModes:
    """Each array has a row for each mode."""

    basis: Array
    filters: Array
    series: Array

    def take(self, rows: Index) -> "CellModes":
        """Return some of the modes."""
        return CellModes(self.basis[rows], self.filters[rows], self.series[rows])

    def __add__(self, other: "CellModes") -> "CellModes":
        return CellModes(
            np.vstack([self.basis, other.basis]),
            np.vstack([self.filters, other.filters]),
            np.vstack([self.series, other.series]),
        )


@dataclass(frozen=True)
class Lifted:
    """All the modes of a fit, with what is known of each of the signal's."""

    signal: CellModes
    noise: CellModes
    autocorrelation: Array
    time_scale: Array
    in_time: InTime | None = None
    """If given, the series have been filtered with it."""

    @property
    def has_trend(self) -> bool:
        """Whether one of the modes is the trend."""
        return self.in_time is not None and Kind.TREND in self.in_time.kinds


def signs(patterns: Array) -> Array:
    """Return the column of signs that makes each pattern's largest entry positive."""
    # Of entries that tie but for rounding, the first decides, on every machine.
    size = (1 - 1e-9) * np.maximum(patterns.max(axis=1), -patterns.min(axis=1))[:, None]
    largest = np.argmax((patterns >= size) | (patterns <= -size), axis=1)
    return np.where(patterns[np.arange(len(patterns)), largest] < 0, -1.0, 1.0)[:, None]


def lift(reduction: Reduction, estimate: Estimate, mean: Array) -> Lifted:
    """Carry modes of the scores to the cells. The series are of the data less this `mean`."""
    return Lifted(
        _lift_modes(reduction, estimate.signal, mean),
        _lift_modes(reduction, estimate.noise, mean),
        estimate.checks.mode_autocorrelation,
        estimate.checks.mode_time_scale,
    )


def _lift_modes(reduction: Reduction, modes: Modes, mean: Array) -> CellModes:
    basis = combine_rows(modes.basis, reduction.patterns)
    sign = signs(basis)
    basis *= sign
    rows = sign * modes.filters.T
    filters = reduction.to_cells(rows)
    series = rows @ reduction.sketch.scores.T + subtracted(reduction, filters, mean)
    return CellModes(basis, filters, series)


def subtracted(reduction: Reduction, filters: Array, mean: Array) -> Array:
    """Return what the filters' series lack in the sketch, which is about the solver's own lines."""
    summary = reduction.summary
    offsets = (filters @ np.where(np.isnan(mean), 0, summary.cells.mean - mean))[:, None]
    if summary.lines is None:
        return offsets
    ramp = summary.lines.ramp(reduction.sketch.steps)
    return offsets + np.outer(filters @ summary.lines.slopes, ramp)
