"""What every solver is asked, and what it finds: the principal components of a panel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.gaps import factor_model
from xdenoise._models.denoise.sums.anomalies import Centring, Lines
from xdenoise._models.denoise.sums.cells import Cells, Times, has_gaps
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._models.denoise.sums.scores import ScorePass
from xdenoise._models.denoise.sums.scores import merge as merge_scores
from xdenoise._models.denoise.sums.sketch import Sketch, Sketcher
from xdenoise._models.denoise.types import EigenSpectrum, Moments, Plan, Recipe
from xdenoise._runtime.extremes import fits_single_precision
from xdenoise._runtime.layout import Panel, steps_per_block
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.passes import Passes, Work

_NEGLIGIBLE_SINGLE = 3e-7
"""`NEGLIGIBLE` for products in float32: a few times its rounding error."""
_MARGIN = 100
"""Products are rounded before the lines come out of them. `NEGLIGIBLE` and its like leave room
for lines with so many times the variance of the rest."""


@dataclass(frozen=True)
class Problem:
    """A panel, and how to fit it."""

    panel: Panel
    recipe: Recipe
    weights: Array | None
    """One for each cell; NaN is allowed where the cell has no data."""
    standardize: bool
    regions: Regions | None = None
    """Where to check what was removed. With None, that check is skipped."""
    units: Array | None = None
    """What to divide each cell by, if that was found before its gaps were filled."""
    most_scores: int | None = None
    """A limit on the scores, where the estimator can do with fewer than it asks for."""

    def sketcher(self, summary: "PanelSummary", n_scores: int) -> Sketcher:
        """Return how the last pass makes the sketch."""
        return Sketcher.of(self.panel.stack, n_scores, summary.area_filter, self.regions)

    def plan(self, spectrum: EigenSpectrum) -> Plan:
        """Ask the estimator what to sum, and refuse what would not fit in memory."""
        plan = self.recipe.plan(spectrum)
        if self.most_scores and self.recipe.n_scores is not None:
            plan = replace(plan, n_scores=min(plan.n_scores, max(plan.n_working, self.most_scores)))
        require_memory(
            3 * (plan.max_damped_lag * plan.n_working) ** 2
            + 4 * (plan.max_lag + 1 + len(plan.far_lags)) * plan.n_scores**2,
            f"Fitting {plan.n_scores} components at lags up to {plan.max_lag}",
            "Lower lags, or the number of components if you have set it.",
        )
        return plan


@dataclass(frozen=True)
class PanelSummary:
    """What the first pass finds out for the later ones."""

    cells: Cells
    n_steps: int
    """Steps that hold any value."""
    scale: Array
    """What multiplies a cell's anomaly for the fit: the root of its weight, over its unit."""
    units: Array
    """Each cell's standard deviation, if the fit standardises, and otherwise 1."""
    dtype: np.dtype[Any]
    masked: bool
    lines: Lines | None
    """What the anomalies are about, for an estimator that works on a detrended record."""
    variance: Array
    """Of each cell's anomalies."""

    @property
    def area_filter(self) -> Array:
        """A multiple of the weights that give the area mean, of the cells in their units."""
        return self.scale**2 * self.units

    @property
    def in_lines(self) -> float:
        """The variance of the lines, summed as that of the anomalies is."""
        return 0.0 if self.lines is None else float(self.lines.slopes**2 @ self.scale**2)

    @property
    def too_steep(self) -> bool:
        """Whether the lines are so steep that their rounding error hides some of the rest."""
        most = _MARGIN if self.dtype == np.float32 else _MARGIN**3
        return self.in_lines > most * float(self.variance @ self.scale**2)

    @property
    def mean(self) -> Array:
        """Of each cell's valid steps; NaN if it has none."""
        return np.where(self.cells.count > 0, self.cells.mean, np.nan)

    @property
    def needs_filling(self) -> bool:
        """Whether the panel varies, and has gaps that must be filled before a solver can go on."""
        return bool(self.cells.squares.any() and has_gaps(self.cells.count, self.n_steps))

    @property
    def negligible(self) -> float:
        """The share of the largest eigenvalue below which another is rounding error."""
        return _NEGLIGIBLE_SINGLE if self.dtype == np.float32 else NEGLIGIBLE

    def spectrum(self, eigenvalues: Array, total: float, *, complete: bool = True) -> EigenSpectrum:
        """Keep the `eigenvalues`, largest first, that are more than rounding error."""
        n_cells = int(np.sum((self.scale > 0) & (self.cells.squares > 0)))
        rounding = self.negligible * max(eigenvalues[0], self.in_lines / _MARGIN)
        n_terms = 1 if self.lines is None else 2
        count = min(
            max(np.count_nonzero(eigenvalues > rounding), 1), self.n_steps - n_terms, n_cells
        )
        return EigenSpectrum(eigenvalues[:count], total, self.n_steps, n_cells, complete, n_terms)

    @property
    def centring(self) -> Centring:
        """How later passes centre the panel."""
        return Centring(self.mean, self.dtype, self.masked, self.lines)


@dataclass(frozen=True)
class Reduction:
    """A panel, reduced. Arrays over cells are in the data's units."""

    solver: str
    summary: PanelSummary
    gap_model: factor_model.GapModel
    moments: Moments | None
    """None if no cell has anomalies."""
    to_cells: Callable[[Array], Array]
    """Turns rows that act on the scores into rows that act on the anomalies."""
    patterns: Array
    """Scores by cells: `Cov(z, y)`."""
    sketch: Sketch


Solved = Passes[Reduction | PanelSummary]
"""What a solver gives: the reduction, or only the first pass's summary if it cannot go on."""


def cell_units(variance: Array, standardize: bool) -> Array:
    """Return what to divide each cell by."""
    return np.sqrt(variance) if standardize else np.ones(len(variance))


def cell_scale(units: Array, weights: Array | None) -> Array:
    """Return what multiplies each cell's anomaly for the fit."""
    scale = np.ones(len(units)) if weights is None else np.sqrt(np.nan_to_num(weights))
    return np.divide(scale, units, out=np.zeros_like(scale), where=units > 0)


def summarize_panel(problem: Problem, cells: Cells, times: Times) -> PanelSummary:
    """Check what the first pass found, and fix the scale and precision of the later ones."""
    stack, n_steps = problem.panel.stack, times.count
    if n_steps < problem.recipe.min_steps:
        raise TooLittleDataError(
            f"The record is too short: {n_steps} of its {stack.n_time} steps hold data, and "
            f"{problem.recipe.too_short(n_steps)}."
        )
    if problem.weights is not None:
        if unweighted := int(np.sum(np.isnan(problem.weights) & (cells.count > 0))):
            raise ValueError(
                f"weights is NaN at {unweighted} cells where {stack.name} has data. "
                "Use weights.fillna(0) to keep those cells from steering the fit."
            )
        if cells.squares.any() and not np.any((problem.weights > 0) & (cells.squares > 0)):
            raise TooLittleDataError(
                "weights is 0 at every cell that varies. Give at least one a positive weight."
            )
    units = problem.units
    if units is None:
        units = cell_units(cells.variance, problem.standardize)
    scale = cell_scale(units, problem.weights)
    size = np.sqrt(cells.variance)
    sizes = (size.max(), (size * scale).max(), scale.max(), np.abs(cells.mean).max())
    single = all(fits_single_precision(float(value)) for value in sizes)
    dtype = stack.precision if single else np.dtype(np.float64)
    lines, variance = None, cells.variance
    if problem.recipe.detrends and not has_gaps(cells.count, n_steps):
        spread = math.sqrt(times.squares / n_steps)
        lines = Lines(times.mean, spread, cells.drift / (n_steps * spread))
        variance = np.maximum(variance - lines.slopes**2, 0)
    masked = bool(cells.count.min() < stack.n_time)
    return PanelSummary(cells, n_steps, scale, units, dtype, masked, lines, variance)


def early_end(
    solver: str, problem: Problem, summary: PanelSummary
) -> Reduction | PanelSummary | None:
    """Return what a solver gives if there is no use in a second pass."""
    if summary.needs_filling or summary.too_steep:
        return summary
    return (
        None if summary.variance @ summary.scale**2 else without_anomalies(solver, problem, summary)
    )


def without_anomalies(solver: str, problem: Problem, summary: PanelSummary) -> Reduction:
    """Return the reduction of a panel whose cells are constant, or straight lines."""
    nothing = np.empty((0, len(summary.scale)))
    model = factor_model.mean_only(summary.mean)
    sketch = problem.sketcher(summary, 0).blank(problem.panel.stack.n_time)
    return Reduction(solver, summary, model, None, lambda _: nothing, nothing, sketch)


def score_work(kernel: ScorePass) -> Work:
    """Return the work of a pass over the scores."""
    kernel = replace(kernel, encoder=kernel.encoder.astype(kernel.centring.dtype, copy=False))
    return Work(kernel, merge_scores, steps_per_block(len(kernel.scale)))
