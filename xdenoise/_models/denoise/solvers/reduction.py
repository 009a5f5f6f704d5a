"""What every solver is asked, and what it finds: the principal components of a panel."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import NEGLIGIBLE, Array
from xdenoise._models.denoise.gaps import factor_model
from xdenoise._models.denoise.sums.anomalies import Centring
from xdenoise._models.denoise.sums.cells import Cells, has_gaps
from xdenoise._models.denoise.sums.scores import ScorePass
from xdenoise._models.denoise.sums.scores import merge as merge_scores
from xdenoise._models.denoise.types import EigenSpectrum, Moments, Plan, Recipe
from xdenoise._runtime.extremes import fits_single_precision
from xdenoise._runtime.layout import Panel, steps_per_block
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.passes import Passes, Work

_NEGLIGIBLE_SINGLE = 3e-7
"""`NEGLIGIBLE` for products in float32: a few times its rounding error."""


@dataclass(frozen=True)
class Problem:
    """A panel, and how to fit it."""

    panel: Panel
    recipe: Recipe
    weights: Array | None
    """One for each cell; NaN is allowed where the cell has no data."""
    standardize: bool

    def plan(self, spectrum: EigenSpectrum) -> Plan:
        """Ask the estimator what to sum, and refuse what would not fit in memory."""
        plan = self.recipe.plan(spectrum)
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
    """What multiplies a cell's anomaly for the fit: from its weight and its variance."""
    dtype: np.dtype[Any]
    masked: bool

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
        kept = eigenvalues[eigenvalues > self.negligible * eigenvalues[0]]
        kept = kept[: min(self.n_steps - 1, n_cells)]
        return EigenSpectrum(kept, total, self.n_steps, n_cells, complete)

    @property
    def centring(self) -> Centring:
        """How later passes centre the panel."""
        return Centring(self.mean, self.dtype, self.masked)


@dataclass(frozen=True)
class Reduction:
    """A panel, reduced. Arrays over cells are in the data's units."""

    solver: str
    summary: PanelSummary
    gap_model: factor_model.GapModel
    moments: Moments | None
    """None if no cell varies."""
    to_cells: Callable[[Array], Array]
    """Turns rows that act on the scores into rows that act on the anomalies."""
    patterns: Array
    """Scores by cells: `Cov(z, y)`."""
    to_series: Callable[[Array], Array] | None = None
    """Applies such rows to the scores, if these are still in memory. Empty steps get NaN."""


Solved = Passes[Reduction | PanelSummary]
"""What a solver gives: the reduction, or only the first pass's summary if that found gaps."""


def cell_scale(variance: Array, weights: Array | None, standardize: bool) -> Array:
    """Return what multiplies each cell's anomaly for the fit."""
    scale = np.ones(len(variance)) if weights is None else np.sqrt(np.nan_to_num(weights))
    if standardize:
        scale = np.divide(scale, np.sqrt(variance), out=np.zeros_like(scale), where=variance > 0)
    return scale


def summarize_panel(problem: Problem, cells: Cells, n_steps: int) -> PanelSummary:
    """Check what the first pass found, and fix the scale and precision of the later ones."""
    stack = problem.panel.stack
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
    scale = cell_scale(cells.variance, problem.weights, problem.standardize)
    size = np.sqrt(cells.variance)
    sizes = (size.max(), (size * scale).max(), scale.max(), np.abs(cells.mean).max())
    single = all(fits_single_precision(float(value)) for value in sizes)
    dtype = stack.precision if single else np.dtype(np.float64)
    return PanelSummary(cells, n_steps, scale, dtype, bool(cells.count.min() < stack.n_time))


def constant(solver: str, summary: PanelSummary) -> Reduction:
    """Return the reduction of a panel in which no cell varies."""
    nothing = np.empty((0, len(summary.scale)))
    model = factor_model.mean_only(summary.mean)
    return Reduction(solver, summary, model, None, lambda _: nothing, nothing)


def score_work(kernel: ScorePass) -> Work:
    """Return the work of a pass over the scores."""
    kernel = replace(kernel, encoder=kernel.encoder.astype(kernel.centring.dtype, copy=False))
    return Work(kernel, merge_scores, steps_per_block(len(kernel.scale)))
