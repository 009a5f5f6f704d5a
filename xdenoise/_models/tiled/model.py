"""Any denoiser, fitted tile by tile, as a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels.inputs.record import Record, require_steps
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.messages import span
from xdenoise._labels.results.ranges import check_input, check_new_values
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._math.draws import Draws
from xdenoise._models.denoise.labelled import ranges, summary
from xdenoise._models.denoise.labelled.regions import regions_of
from xdenoise._models.denoise.labelled.removed import check_removed
from xdenoise._models.denoise.model import Denoiser
from xdenoise._models.protocol import Applied, Model
from xdenoise._models.tiled import cover, removed
from xdenoise._models.tiled.labelled import advice, denoising, figure, geometry, sampling
from xdenoise._models.tiled.labelled import saved as saving
from xdenoise._models.tiled.labelled.denoising import Fitter, Part
from xdenoise._models.tiled.labelled.fitting import Fits, Layout, fit_all, section_sizes
from xdenoise._models.tiled.labelled.saved import Fit
from xdenoise._runtime import blending, passes, patches
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.patches import Job
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Tiled(Model[Fit]):
    """A denoiser, and the size of its tiles."""

    denoiser: Denoiser
    tile: geometry.Size

    def __post_init__(self) -> None:
        geometry.as_setting(self.tile)

    @property
    def settings(self) -> dict[str, Any]:
        return self.denoiser.settings | {"tile": geometry.as_setting(self.tile)}

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return saving.schema(settings)

    def require_room(self, stacks: Sequence[Stack]) -> None:
        return None  # only the size of a tile is limited, which `section_sizes` checks

    def fit(self, records: Sequence[Record], progress: Progress) -> list[Fit | TooLittleDataError]:
        recipe = self.denoiser.recipe
        require_steps(records[0], recipe.min_steps, recipe.too_short(records[0].stack.n_time))
        layouts = [self._layout(record) for record in records]
        stacks = [patches.in_blocks(record.stack) for record in records]
        panels = [
            (layout, Panel(stack, label))
            for layout, stack in zip(layouts, stacks, strict=True)
            for label in np.ndindex(stack.label_shape)
        ]
        found, outcomes = iter(fit_all(panels, progress)), []
        for record, layout, stack in zip(records, layouts, stacks, strict=True):
            own = [next(found) for _ in np.ndindex(stack.label_shape)]
            outcomes += self._checked(replace(record, stack=stack), layout, own, progress)
        return outcomes

    def _layout(self, record: Record) -> Layout:
        stack, denoiser = record.stack, self.denoiser
        weights, sides = cell_weights(denoiser.weights, record), geometry.sides_of(record)
        sizes = geometry.sizes_of(self.tile, record, denoiser.settings.get("rank", 0))
        return Layout(
            Fitter(denoiser.recipe, denoiser.settings, stack.name, record.backwards),
            weights,
            regions_of(record, weights),
            cover.cover(sides, stack.space_shape, sizes),
            cover.cover(sides, stack.space_shape, section_sizes(stack, sizes)),
        )

    def _checked(
        self,
        record: Record,
        layout: Layout,
        outcomes: Sequence[Fits | TooLittleDataError],
        progress: Progress,
    ) -> list[Fit | TooLittleDataError]:
        """Blend the tiles of each label, and see what that removes from the whole record."""
        stack, denoiser, memory = record.stack, self.denoiser, self.denoiser.recipe.noise_memory
        parts = [each.parts if isinstance(each, Fits) else [] for each in outcomes]
        gaps = any(each.has_gaps for each in outcomes if isinstance(each, Fits))
        values = _blend(stack, parts, self.settings, denoiser.fill_gaps, gaps)
        with GRAPH_LOCK:
            difference = replace(stack, data=stack.data - values)
        regions = layout.regions
        lags = range(memory + 1, memory + 2 * denoiser.recipe.lags + 1)
        reads = [
            removed.read(Panel(each, label), regions, lags)
            for label in np.ndindex(stack.label_shape)
            for each in (stack, difference)
        ]
        sums: list[Any] = passes.run(reads, progress)
        return [
            Fit(fits, removed.describe(given, gone, regions, denoiser.standardize, memory), values)
            if isinstance(fits, Fits)
            else fits
            for fits, given, gone in zip(outcomes, sums[::2], sums[1::2], strict=True)
        ]

    def findings(self, fit: Fit) -> Iterable[str]:
        return advice.findings(fit)

    def save(self, record: Record, fits: Sequence[Fit | None]) -> xr.Dataset:
        saved = self.schema(self.settings).build(record, fits, self.settings)
        if any(each.piles_up_at_zero for fit in fits if fit for each in fit.fits.sections):
            saved.attrs[ranges.PILED_AT_ZERO] = 1
        return saved

    def finish(
        self, record: Record, saved: xr.Dataset, fits: Sequence[Fit | None], progress: Progress
    ) -> Applied:
        """Take the blend that the checks have made."""
        if not (fitted := [fit for fit in fits if fit]):
            return self.apply(record, saved, False, progress)
        values = _chunked_as(record.stack, fitted[0].values)
        extremes = reduce(Extremes.merge, map(advice.extremes, fitted))
        check_input(record, extremes)
        ranges.check_result(record, extremes, saved, values)
        return Applied(values)

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        stack, parts = patches.in_blocks(record.stack), saving.read_parts(record, saved)
        values = _chunked_as(record.stack, _blend(stack, parts, saved.attrs, fill_gaps))
        extremes = check_new_values(record)
        if extremes is None or extremes.fill_value is None:
            values = check_removed(record, saved, values)
        ranges.check_result(record, extremes, saved, values)
        return Applied(values)

    @classmethod
    def sample(cls, record: Record, saved: xr.Dataset, draws: Draws) -> Any:
        return sampling.sample(record, saved, draws)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        row, ranks = summary.row(fit), fit["local_rank"].values.round()
        if np.isnan(ranks).all():
            return row
        shares = fit["tile_share"].values[fit.has_fit.values]
        row["rank"] = span(ranks[~np.isnan(ranks)], ".0f")
        return row | {"tiles or whole map": f"{span(shares, '.0%')} tiles"}

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return figure.draw(outcome, sel)


def _blend(
    stack: Stack,
    parts: Sequence[Sequence[Part]],
    attrs: Mapping[Any, Any],
    fill_gaps: bool,
    gaps: bool = True,
) -> Any:
    """Apply each label's tiles, and blend them. Without `gaps`, the values must have none."""
    if stack.lazy:
        parts = [[part.light(stack.data.dtype, gaps) for part in own] for own in parts]
    apply = partial(denoising.painter, dict(attrs), stack.name)
    jobs = [
        [(Job(part.cells, partial(apply, part.fields, fill_gaps)), part.weights) for part in own]
        for own in parts
    ]
    return blending.blend(stack, jobs)


def _chunked_as(stack: Stack, values: Any) -> Any:
    if not stack.lazy:
        return values
    with GRAPH_LOCK:
        return values.rechunk(stack.data.chunks)
