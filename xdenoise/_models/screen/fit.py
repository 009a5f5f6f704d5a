"""Learn the cells' norms from a sample that still holds its faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array
from xdenoise._models.repair.blocks import excerpt
from xdenoise._models.screen import prediction, scan
from xdenoise._models.screen.checks import held, scales
from xdenoise._models.screen.types import FEWEST_VALUES, Habits, Norms
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.passes import Passes
from xdenoise._runtime.threads import single_threaded_blas

_BEYOND_DOUBT = 1.25
"""Times the threshold, for rough norms: what they take out must not be the tails of real ones."""
_HELD_VALUES = 2**24
"""128 MB of float64."""
_COPIES = 10
"""Of the sample, as float64, that a fit holds at its peak."""


@dataclass(frozen=True)
class ScreenFit:
    """The norms, and what the user is told about them."""

    norms: Norms
    n_sparse: int
    """The cells that have data, but too few to learn from."""


def require_room(stack: Stack) -> None:
    """Raise if the fit would pass the memory limit."""
    require_memory(
        _COPIES * excerpt.n_sampled(stack) * stack.n_cells,
        f"Screening the {stack.n_cells:,} cells of {stack.name}",
        "Screen them region by region.",
    )


def n_together(stacks: Sequence[Stack]) -> int:
    """Return how many panels may share their passes, and so hold their samples at once."""
    return _HELD_VALUES // max(excerpt.n_sampled(stack) * stack.n_cells for stack in stacks)


def fit(panel: Panel, backwards: bool, rules: scan.Rules) -> Passes[ScreenFit]:
    """Sample the panel, and learn from the sample."""
    summary, _, sample = yield from excerpt.read(panel, backwards)
    counts = np.count_nonzero(~np.isnan(sample), axis=1)
    if counts.max() < FEWEST_VALUES:
        raise TooLittleDataError(
            f"Its fullest cell has {counts.max()} values, and one needs {FEWEST_VALUES}. Pass a "
            "longer record, or apply a model that was fitted on one."
        )
    midrange = summary.low / 2 + summary.high / 2
    with single_threaded_blas():
        norms = _learn(sample, midrange, rules)
    return ScreenFit(norms, int(np.sum((summary.count > 0) & (counts < FEWEST_VALUES))))


def _learn(sample: Array, midrange: Array, rules: scan.Rules) -> Norms:
    """Learn rough norms, screen the sample with them, and learn again from what is left."""
    possible = np.where(scan.out_of_bounds(sample, rules.limits), np.nan, sample)
    habits = held.learn(possible)
    plausible = np.where(scan.check_values(sample, habits, rules), np.nan, sample)
    rough = _norms(plausible, habits, midrange, screened=False)
    lenient = replace(rules, threshold=_BEYOND_DOUBT * rules.threshold)
    good = scan.screen(lenient, rough, sample)[0]
    return _norms(good, held.learn(good), midrange, screened=True)


def _norms(values: Array, habits: Habits, midrange: Array, *, screened: bool) -> Norms:
    units = prediction.learn_units(values)
    scores = prediction.to_scores(values, units)
    neighbours = prediction.learn_neighbours(scores)
    predicted = prediction.predict(scores, neighbours)
    learnt = scales.learn(scores, predicted, neighbours, screened=screened)
    centre = np.where(np.isnan(units.centre), midrange, units.centre)
    return Norms(replace(units, centre=centre), habits, neighbours, learnt)
