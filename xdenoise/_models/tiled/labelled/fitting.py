"""Fit the tiles of every panel, and the sections that stand in for the whole map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._models.tiled import cover, trial
from xdenoise._models.tiled.cover import Tile
from xdenoise._models.tiled.labelled.denoising import Fitter, Part, TileFit
from xdenoise._runtime import patches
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
_TRIED = 24
"""Tiles in the trial. More would hardly sharpen it, since all share the same hidden steps."""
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

        def job(tile: Tile, checked: bool) -> Job:
            cells, regions = tile.cells, self.regions
            own = (
                replace(regions, ids=regions.ids[cells], weights=regions.weights[cells])
                if checked
                else None
            )
            return Job(cells, partial(self.fitter.fit, tile, self.weights_in(cells), own))

        return [job(each, True) for each in self.sections] + [
            job(each, False) for each in self.tiles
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
    trials = [
        (panel, _trials(layout, fits)) for (layout, panel), fits in zip(panels, found, strict=True)
    ]
    outcomes: list[Fits | TooLittleDataError] = []
    for (layout, panel), fits, evidence in zip(
        panels, found, patches.run(trials, progress, "trial"), strict=True
    ):
        n_cells, count = panel.stack.n_cells, len(layout.sections)
        sections, tiles = _normalised(fits[:count], n_cells), _normalised(fits[count:], n_cells)
        share = (
            sum(evidence, trial.Evidence()).tile_share(layout.fitter.recipe.noise_memory)
            if tiles
            else 0.0
        )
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


def _trials(layout: Layout, outcomes: Sequence[Any]) -> list[Job]:
    """Return a job for each section that holds one of the tiles to try, which are spread evenly."""
    sections, tiles = outcomes[: len(layout.sections)], outcomes[len(layout.sections) :]
    # Tiles are there to keep that signal, even where their squared error is no lower for it.
    if any(isinstance(each, TileFit) and each.loses_regional_signal for each in sections):
        return []
    fitted = [at for at, each in enumerate(tiles) if isinstance(each, TileFit)]
    picks = np.linspace(0, len(fitted), 2 * min(len(fitted), _TRIED) + 1)[1::2].astype(int)
    by_section: dict[int, list[Tile]] = {}
    for tile in (layout.tiles[fitted[pick]] for pick in picks):
        shared = [np.isin(tile.cells, each.cells).sum() for each in layout.sections]
        by_section.setdefault(int(np.argmax(shared)), []).append(tile)
    return [_trial(layout, layout.sections[at], tiles) for at, tiles in by_section.items()]


def _trial(layout: Layout, section: Tile, tiles: Sequence[Tile]) -> Job:
    cells = np.unique(np.concatenate([each.cells for each in (section, *tiles)]))
    fitter = replace(layout.fitter, backwards=False)

    def job(tile: Tile) -> Job:
        work = partial(fitter.denoise, tile, layout.weights_in(tile.cells))
        return Job(np.searchsorted(cells, tile.cells), work, tile.weights)

    compare = partial(
        trial.compare,
        job(section),
        [job(tile) for tile in tiles],
        partial(fitter.scale, layout.weights_in(cells)),
        fitter.recipe.noise_memory,
        layout.fitter.backwards,
    )
    return Job(cells, compare)
