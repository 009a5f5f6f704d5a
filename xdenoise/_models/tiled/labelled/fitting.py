"""Fit the tiles of every panel, and the sections that stand in for the whole map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array, Mask
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._models.tiled import cover, trial
from xdenoise._models.tiled.cover import Tile
from xdenoise._models.tiled.labelled.denoising import Fitter, Part, TileFit
from xdenoise._runtime import patches
from xdenoise._runtime.blending import Blend
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.patches import Job
from xdenoise._runtime.progress import Progress

_WHOLE_VALUES = 2**21
"""A larger map is not fitted whole, but in overlapping sections of this size: 16 MB in a worker."""
_TILES_IN_A_SECTION = 4
"""However long the record, a section has the cells of so many tiles, or it would add nothing."""
_COPIES = 8
"""Of a section's values, that its trial holds at once."""
_TRIED_TILES, _TRIED_SECTIONS = 24, 3
"""More would hardly sharpen the trial, since all share the same hidden steps."""
_STAND_IN = 1e-6
"""The least share of the sections. They fill in wherever all tiles lack a step, or a fit."""


@dataclass(frozen=True)
class Layout:
    """How one record is cut up and fitted."""

    fitter: Fitter
    weights: Array | None
    regions: Regions
    tiles: list[Tile]
    sections: list[Tile]
    """The whole map, or if that is large, a cover of large tiles."""

    def weights_in(self, cells: Any) -> Array | None:
        """Return the user's weights of some cells."""
        return None if self.weights is None else self.weights[cells]

    def jobs(self) -> list[Job]:
        """Return the fits of the sections, with a check of what they lose, and of the tiles."""
        ids, weights = self.regions.ids, self.regions.weights
        regions = [
            replace(self.regions, ids=ids[each.cells], weights=weights[each.cells])
            for each in self.sections
        ]
        works = [
            *zip(self.sections, repeat(self.fitter), regions, strict=False),
            *zip(self.tiles, repeat(self.fitter.for_tiles), repeat(None)),
        ]
        return [
            Job(tile.cells, partial(fitter.fit, tile, self.weights_in(tile.cells), checked))
            for tile, fitter, checked in works
        ]


def section_sizes(stack: Stack, sizes: Sequence[int]) -> list[int]:
    """Return the sizes of the sections that go with tiles of these."""
    n_cells = max(_WHOLE_VALUES // stack.n_time, _TILES_IN_A_SECTION * math.prod(sizes))
    require_memory(
        _COPIES * stack.n_time * min(n_cells, stack.n_cells),
        f"Fitting tiles of {math.prod(sizes):,} cells to {stack.name}",
        "Pass a smaller tile, such as tile=10.",
    )
    return cover.enlarged(sizes, stack.space_shape, n_cells)


@dataclass(frozen=True)
class Fits:
    """Those of one panel that had enough data. In each cell, their weights sum to 1."""

    sections: list[TileFit]
    tiles: list[TileFit]
    tile_share: float

    @property
    def has_gaps(self) -> bool:
        """Whether any cell with data lacks a step."""
        return any(fit.has_gaps for fit in (*self.sections, *self.tiles))

    @property
    def parts(self) -> list[Part]:
        """All that count in the blend, each with its share."""
        share = min(self.tile_share, 1 - _STAND_IN)
        return [
            replace(fit.part, weights=own * fit.part.weights)
            for fits, own in ((self.sections, 1 - share), (self.tiles, share))
            for fit in fits
            if own
        ]


def fit_all(
    panels: Sequence[tuple[Layout, Panel]], progress: Progress
) -> list[Fits | TooLittleDataError]:
    """Fit all panels in one read, and try a few of their tiles in a second."""
    found = patches.run([(panel, layout.jobs()) for layout, panel in panels], progress, "tiles")
    trials = [_trials(*each, fits) for each, fits in zip(panels, found, strict=True)]
    requests = [
        (panel, each.jobs()) for (_, panel), own in zip(panels, trials, strict=True) for each in own
    ]
    tried = iter(patches.run(requests, progress, "tiles against the whole map"))

    outcomes: list[Fits | TooLittleDataError] = []
    for (layout, panel), fits, own in zip(panels, found, trials, strict=True):
        n_cells, count = panel.stack.n_cells, len(layout.sections)
        sections, tiles = _normalised(fits[:count], n_cells), _normalised(fits[count:], n_cells)
        evidence = sum((each.evidence(next(tried)) for each in own), trial.Evidence())
        size = max((len(each.part.cells) for each in tiles), default=0)
        share = evidence.tile_share(layout.fitter.recipe, size) if tiles else 0.0
        outcomes.append(Fits(sections, tiles, share) if sections else fits[0])
    return outcomes


def _normalised(outcomes: Sequence[Any], n_cells: int) -> list[TileFit]:
    """Return the fits among the outcomes, with weights that sum to 1 in each cell."""
    fits, total = [each for each in outcomes if isinstance(each, TileFit)], np.zeros(n_cells)
    for fit in fits:
        total[fit.part.cells] += fit.part.weights
    return [
        replace(fit, part=replace(fit.part, weights=fit.part.weights / total[fit.part.cells]))
        for fit in fits
    ]


@dataclass(frozen=True)
class _Trial:
    """A section against some of the tiles in it, with these steps hidden."""

    layout: Layout
    section: Tile
    tiles: list[Tile]
    hidden: Mask

    def jobs(self) -> list[Job]:
        """Return a read of the section's values, and then the predictions."""
        jobs = [Job(self.section.cells, np.asarray)]
        fitters = [self.layout.fitter] + [self.layout.fitter.for_tiles] * len(self.tiles)
        for tile, fitter in zip((self.section, *self.tiles), fitters, strict=True):
            denoise = partial(fitter.denoise, tile, self.layout.weights_in(tile.cells))
            jobs.append(Job(tile.cells, partial(trial.predict, denoise, self.hidden)))
        return jobs

    def evidence(self, results: Sequence[Array]) -> trial.Evidence:
        """Blend the tiles' predictions, and score them."""
        values, whole, *predictions = results
        cells, tiled = self.section.cells, Blend.empty(whole.shape)
        for tile, predicted in zip(self.tiles, predictions, strict=True):
            _, columns, inside = np.intersect1d(cells, tile.cells, return_indices=True)
            tiled.add(columns, predicted[:, inside], tile.weights[inside])
        scale = self.layout.fitter.scale(self.layout.weights_in(cells), values)
        scale *= np.sqrt(tiled.weight.max(axis=0, initial=0))
        return trial.score(values, self.hidden, whole, tiled.result(), scale)


def _trials(layout: Layout, panel: Panel, outcomes: Sequence[Any]) -> list[_Trial]:
    """Choose sections and tiles to try, evenly among those that have a fit."""
    fitter, count = layout.fitter, len(layout.sections)
    fitted = [at for at, each in enumerate(outcomes) if isinstance(each, TileFit)]
    sections = [at for at in fitted if at < count]
    # Tiles are there to keep that signal, even where their squared error is no lower for it.
    if any(outcomes[at].loses_regional_signal for at in sections):
        return []
    tiles = [layout.tiles[at - count] for at in fitted if at >= count]
    turns = trial.hidden_steps(panel.stack.n_time, fitter.recipe.noise_memory, fitter.backwards)
    trials, chosen = [], _spread(sections, _TRIED_SECTIONS)
    for section in (layout.sections[at] for at in chosen):
        inside = np.zeros(panel.stack.n_cells, bool)
        inside[section.cells] = True
        own = [tile for tile in tiles if inside[tile.cells].mean() > 0.5]
        own = _spread(own, _TRIED_TILES // len(chosen))
        trials += [_Trial(layout, section, own, hidden) for hidden in turns]
    return trials


def _spread(items: Sequence[Any], most: int) -> list[Any]:
    """Return at most so many of the items, evenly spaced."""
    count = min(len(items), most)
    return [items[(2 * at + 1) * len(items) // (2 * count)] for at in range(count)]
