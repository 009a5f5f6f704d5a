"""The steps that a model is fitted on."""

from dataclasses import dataclass, replace

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.learning import validation
from xdenoise._models.repair.prediction.scaling import Units
from xdenoise._models.repair.prediction.types import Steps

SEARCH_VALUES = 2**20
"""The search runs on about this many values at most: on a wide grid, on some of the cells."""
_MANY_CELLS = 200
"""From this many cells with positions on, gaps come as clouds, and are hidden as such."""
_FEWEST_STEPS = 10
"""A spell of a wide grid has at least this many steps."""


@dataclass(frozen=True)
class Sample:
    """Some steps of the cells that vary, and what is known of them before the fit."""

    steps: Steps
    places: Index
    """Which of the steps are the record's own. The others only space them."""
    units: Units
    least_spike: Array
    positions: Array | None
    is_amount: bool
    """Whether the errors may depend on the level."""

    def of(self, cells: Index) -> "Sample":
        """Select some cells."""
        guide = None if self.steps.guide is None else self.steps.guide[cells]
        return replace(
            self,
            steps=Steps(self.steps.values[cells], self.steps.times, guide),
            units=self.units.of(cells),
            least_spike=self.least_spike[cells],
            positions=None if self.positions is None else self.positions[:, cells],
        )

    def standard(self) -> Array:
        """Return the values in the model's units, without the guide."""
        values, guide = self.units.standardize(self.steps.values), self.steps.guide
        return values if guide is None else values - guide / self.units.scale[:, None]

    def spell(self) -> "Sample":
        """Select enough steps from the middle to test the neighbours, which have few weights."""
        n_steps = max(SEARCH_VALUES // 4 // len(self.least_spike), _FEWEST_STEPS)
        places = self.places[max(len(self.places) - n_steps, 0) // 2 :][:n_steps]
        part, guide = slice(places[0], places[-1] + 1), self.steps.guide
        guide = None if guide is None else guide[:, part]
        steps = Steps(self.steps.values[:, part], self.steps.times[part], guide)
        return replace(self, steps=steps, places=places - places[0])

    def groups(self) -> list[Index]:
        """Split the cells so that each group spans them all, and their order does not matter."""
        ranked = np.lexsort((self.units.scale, self.units.centre))
        n_groups = np.clip(round(self.steps.values.size / SEARCH_VALUES), 1, len(ranked))
        return [ranked[first::n_groups] for first in range(n_groups)]

    def hidden(self) -> Mask:
        """Return the values to test on."""
        gaps = np.isnan(self.steps.values)
        as_clouds = self.positions is not None and len(gaps) >= _MANY_CELLS
        hidden = np.zeros_like(gaps)
        hidden[:, self.places] = validation.hide(gaps[:, self.places], as_clouds)
        return hidden
