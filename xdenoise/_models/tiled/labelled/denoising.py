"""Fit, apply and sample the wrapped denoiser on the values of one tile, in whichever process."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.denoise import fit as fitting
from xdenoise._models.denoise.apply import applying
from xdenoise._models.denoise.apply.filtering import Kind
from xdenoise._models.denoise.draws import fitted
from xdenoise._models.denoise.labelled import advice, ranges
from xdenoise._models.denoise.labelled import saved as saving
from xdenoise._models.denoise.slow.losses import Losses
from xdenoise._models.denoise.solvers.reduction import Problem
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._models.denoise.types import Recipe
from xdenoise._models.tiled import patterns
from xdenoise._models.tiled.cover import Tile
from xdenoise._runtime.blending import Painter
from xdenoise._runtime.extremes import Extremes, fits_single_precision
from xdenoise._runtime.layout import Block, Panel, Stack
from xdenoise._runtime.passes import Passes
from xdenoise._runtime.progress import Progress

KEPT = {*saving.APPLIED, *fitted.FIELDS}
"""The fields of the denoiser's own schema that a tile keeps, of those that it has."""
_PATTERNS = ("basis", "filters", "gap_patterns")
"""Those that make up nearly all of a tiled fit's size."""
_SCORES, _SHORT_VALUES = 32, 2**13
"""A tile works in so many scores, or in as many as hold these values: a short record's signal
spreads further. All of them take up to twice as long."""


@dataclass(frozen=True)
class Part:
    """What is saved of the fit of one tile."""

    cells: Index
    """Those with data, as flat positions in the map."""
    weights: Array
    fields: Mapping[str, Any]

    def light(self, dtype: np.dtype[Any], gaps: bool) -> "Part":
        """Return only what values of this type need, since it travels to dask's workers."""
        patterns = {name: self.fields[name] for name in _PATTERNS}
        patterns["gap_patterns"] = patterns["gap_patterns"][: None if gaps else 0]
        sizes = np.abs(np.vstack(list(patterns.values()))).max(axis=1)
        if dtype.kind == "f" and dtype.itemsize <= 4 and all(map(fits_single_precision, sizes)):
            patterns = {name: each.astype(np.float32) for name, each in patterns.items()}
        return replace(self, fields={**self.fields, **patterns})


@dataclass(frozen=True)
class TileFit:
    """That, and what goes into the checks of the whole record."""

    part: Part
    has_gaps: bool
    rank: int
    findings: tuple[str, ...]
    whiteness_p_value: float
    holds_signal: bool
    loses_regional_signal: bool
    extremes: Extremes
    piles_up_at_zero: bool


@dataclass(frozen=True)
class Fitter:
    """A denoiser's settings for one record."""

    recipe: Recipe
    settings: Mapping[str, Any]
    name: str
    backwards: bool
    is_whole: bool = True
    """Whether it fits a whole map or a section, and not a tile."""

    @property
    def for_tiles(self) -> "Fitter":
        """The same, with the work sized to a tile."""
        return replace(self, is_whole=False)

    def scale(self, weights: Array | None, values: Block) -> Array:
        """Return what multiplies each cell's anomaly for a fit. A constant cell gets 0."""
        varies = np.fmax.reduce(values) > np.fmin.reduce(values)
        scale = varies * (1.0 if weights is None else np.sqrt(np.nan_to_num(weights)))
        if self.settings["standardize"]:
            scale[varies] /= np.nanstd(values[:, varies].astype(float), axis=0)
        return scale

    def fit(
        self, tile: Tile, weights: Array | None, regions: Regions | None, values: Block
    ) -> Passes[TileFit]:
        """Fit the tile's cells that have data, and shrink the patterns in space.

        With `regions`, check what the fit removed from their means.
        """
        has_data = np.asarray(~np.isnan(values).all(axis=0))
        if not has_data.any():
            raise TooLittleDataError("It holds no data.")
        values = values.compress(has_data, axis=1)
        weights = None if weights is None else weights[has_data]
        if weights is not None and not (
            self.scale(weights, values).any() or np.isnan(weights).any()
        ):
            # Cells of weight 0 are still denoised, so they must steer where no others are near.
            weights = regions = None
        if regions is not None:
            regions = replace(regions, ids=regions.ids[has_data], weights=regions.weights[has_data])
        panel = Panel(Stack(values, 0, self.name), ())
        problem = Problem(panel, self.recipe, weights, bool(self.settings["standardize"]), regions)
        fit = yield from self._solve(problem)
        schema = saving.schema(self.settings).fields
        fields = {name: np.asarray(schema[name].take(fit)) for name in KEPT if name in schema}
        if len(fit.basis):
            fields["basis"] = self._shrunk(tile, has_data, problem, fields, fit.series)
        # The whole record answers for its values, and for what its regions lose.
        own = replace(fit, extremes=Extremes(), losses=Losses())
        return TileFit(
            Part(tile.cells[has_data], tile.weights[has_data], fields),
            fit.has_missing,
            len(fit.basis),
            tuple(advice.findings(own, self.recipe.traits)),
            fit.estimate.checks.whiteness_p_value,
            fit.estimate.checks.holds_signal,
            any(loss.size for loss in fit.losses.lost),
            fit.extremes,
            ranges.piles_up_at_zero(fit, len(values)),
        )

    def _solve(self, problem: Problem) -> Passes[fitting.Fit]:
        """Fit a tile in few scores, and again in all only if that leaves signal behind."""
        stack, track = problem.panel.stack, Progress(False).track
        most = max(_SCORES, _SHORT_VALUES // stack.n_time)
        if not self.is_whole and most < min(stack.n_cells, stack.n_time):
            fit = yield from fitting.fit(replace(problem, most_scores=most), self.backwards, track)
            # A projection looks for modes among the working scores alone.
            if not (fit.estimate.checks.holds_signal and self.recipe.traits.filters_in_time):
                return fit
        return (yield from fitting.fit(problem, self.backwards, track))

    def _shrunk(
        self,
        tile: Tile,
        has_data: Mask,
        problem: Problem,
        fields: Mapping[str, Any],
        series: Array | None,
    ) -> Array:
        """Return the basis, filtered in space among the cells that steer the fit."""
        values, basis = problem.panel.stack.data, fields["basis"].copy()
        if series is None:
            series = _series(self.settings, self.name, fields, values)
        steps = ~np.isnan(series[:, -1])
        factors = series[steps, : len(basis)].astype(float)
        steers = self.scale(problem.weights, values) > 0
        # Weights say what matters, and not what is smooth, so only the units are scaled away.
        scale = self.scale(None, values)[steers]
        removed = (values[steps] - fields["time_mean"] - factors @ basis)[:, steers] * scale
        # A cell with fewer values has a noisier pattern.
        if (missing := np.isnan(removed)).any():
            removed = np.where(missing, 0, removed) / np.mean(~missing, axis=0)
        modes = fields.get("mode_kind", np.zeros(len(basis))) != Kind.AREA_MEAN
        if modes.any() and steers.any():
            used, chosen = has_data.copy(), np.ix_(modes, steers)
            used[has_data] = steers
            shrunk = patterns.shrink(
                basis[chosen] * scale, factors[:, modes], removed, tile.spans, used, self.is_whole
            )
            basis[chosen] = shrunk / scale
        return basis

    def denoise(self, tile: Tile, weights: Array | None, values: Block) -> Passes[Array]:
        """Fit and apply, with the gaps filled. What cannot be fitted is NaN."""
        denoised = np.full(values.shape, np.nan)
        with suppress(TooLittleDataError):
            part = (yield from self.fit(tile, weights, None, values)).part
            own = np.isin(tile.cells, part.cells)
            paint = painter(self.settings, self.name, part.fields, True, values[:, own])
            denoised[:, own] = paint(values[:, own], np.arange(len(part.cells)))
        return denoised


def painter(
    attrs: Mapping[Any, Any], name: str, fields: Mapping[str, Any], fill_gaps: bool, values: Block
) -> Painter:
    """Return what denoises any of a `Part`'s cells, given the values of all."""
    series = _series(attrs, name, fields, values)
    return partial(_expand, series, fields["time_mean"], fields["basis"], fill_gaps)


def _series(attrs: Mapping[Any, Any], name: str, fields: Mapping[str, Any], values: Block) -> Array:
    operator = saving.operator_from(fields.__getitem__, attrs)
    return applying.series_of(Stack(values, 0, name), operator)


def _expand(
    series: Array, mean: Array, basis: Array, fill_gaps: bool, given: Block, cells: Index
) -> Array:
    # The last series is NaN at an empty step, and otherwise 0.
    values = series[:, : len(basis)] @ basis[:, cells] + (mean[cells] + series[:, -1:])
    if not fill_gaps:
        values[np.isnan(given)] = np.nan
    return np.asarray(values)
