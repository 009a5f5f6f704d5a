"""Any estimator of modes, as a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError, check_flag
from xdenoise._labels.inputs.record import Record, require_steps
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.results.ranges import check_input, check_new_values
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._math.draws import Draws
from xdenoise._models.denoise import budget
from xdenoise._models.denoise import fit as fitting
from xdenoise._models.denoise.apply import applying
from xdenoise._models.denoise.fit import Fit
from xdenoise._models.denoise.labelled import advice, ranges, sampling, summary
from xdenoise._models.denoise.labelled import saved as saving
from xdenoise._models.denoise.labelled.pictures import overview
from xdenoise._models.denoise.labelled.regions import regions_of
from xdenoise._models.denoise.labelled.removed import check_removed
from xdenoise._models.denoise.solvers.reduction import Problem
from xdenoise._models.denoise.types import Recipe
from xdenoise._models.protocol import Applied, Model, panels
from xdenoise._runtime import passes
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Denoiser(Model[Fit]):
    """A call's arguments, with the estimator chosen."""

    recipe: Recipe
    choices: dict[str, Any]
    """The method's name, rank, lags and rare options, as the diagnostics record them."""
    weights: xr.DataArray | None
    standardize: bool
    fill_gaps: bool

    def __post_init__(self) -> None:
        check_flag("standardize", self.standardize)
        check_flag("fill_gaps", self.fill_gaps)

    @property
    def settings(self) -> dict[str, Any]:
        return self.choices | {
            "weighted": int(self.weights is not None),
            "standardize": int(self.standardize),
            "fill_gaps": int(self.fill_gaps),
        }

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return saving.schema(settings)

    def require_room(self, stacks: Sequence[Stack]) -> None:
        budget.require_room(stacks, self.recipe)

    def fit(self, records: Sequence[Record], progress: Progress) -> list[Fit | TooLittleDataError]:
        recipe, stacks = self.recipe, [record.stack for record in records]
        require_steps(records[0], recipe.min_steps, recipe.too_short(stacks[0].n_time))
        self._require_possible_rank(max(stacks, key=lambda stack: stack.n_cells))
        weights = {record.stack: cell_weights(self.weights, record) for record in records}
        regions = {record.stack: regions_of(record, weights[record.stack]) for record in records}
        solvers = []
        for record, panel in panels(records):
            problem = Problem(
                panel, recipe, weights[record.stack], self.standardize, regions[record.stack]
            )
            solvers.append(partial(fitting.fit, problem, record.backwards))
        with fitting.blas_for(stacks, recipe.n_scores):
            return passes.run_all(solvers, stacks, progress)

    def _require_possible_rank(self, stack: Stack) -> None:
        rank, most = self.choices.get("rank", 0), min(stack.n_cells, stack.n_time - 1)
        if rank > most:
            raise ValueError(
                f"rank={rank} is impossible: {stack.name} has {stack.n_cells} cells and "
                f"{stack.n_time} steps, which allow at most {most}. Lower rank, or leave it out."
            )

    def findings(self, fit: Fit) -> Iterable[str]:
        return advice.findings(fit, self.recipe.traits)

    def save(self, record: Record, fits: Sequence[Fit | None]) -> xr.Dataset:
        saved = saving.build(record, fits, self.settings)
        if any(ranges.piles_up_at_zero(fit, record.stack.n_time) for fit in fits if fit):
            saved.attrs[ranges.PILED_AT_ZERO] = 1
        return saved

    def finish(
        self, record: Record, saved: xr.Dataset, fits: Sequence[Fit | None], progress: Progress
    ) -> Applied:
        """Add the noise factors, and use what the fits know: where the gaps are, and the scores."""
        operator = saving.to_operator(record, saved)
        noise_filters, axis = saving.noise_filters(record, fits), len(record.labels)
        gaps = any(fit is None or fit.has_missing for fit in fits)
        run = partial(applying.apply, record.stack, gaps=gaps, fill_gaps=self.fill_gaps)
        n_modes = operator.basis.shape[axis]
        known = saving.known_series(record, fits, n_modes, noise_filters.shape[axis])
        has_slow_modes = operator.in_time and operator.in_time.kinds.any()
        if record.stack.lazy and known is None and not has_slow_modes:
            # Two graphs, so that computing the result does not pay for the noise factors.
            values, series = run(operator)
            noise = replace(operator, filters=noise_filters, in_time=None)
            factors, noise_factors = series[..., :-1], run(noise)[1][..., :-1]
        else:
            filters = np.concatenate([operator.filters, noise_filters], axis)
            values, series = run(replace(operator, filters=filters), series=known)
            factors, noise_factors = series[..., :n_modes], series[..., n_modes:-1]
        if any(fits):
            extremes = reduce(Extremes.merge, (fit.extremes for fit in fits if fit))
            check_input(record, extremes)
            ranges.check_result(record, extremes, saved, values)
        return Applied(values, {"factors": factors, "noise_factors": noise_factors})

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        operator = saving.to_operator(record, saved)
        values, series = applying.apply(record.stack, operator, gaps=True, fill_gaps=fill_gaps)
        extremes = check_new_values(record)
        if extremes is None or extremes.fill_value is None:
            values = check_removed(record, saved, values)
        ranges.check_result(record, extremes, saved, values)
        return Applied(values, {"factors": series[..., :-1]})

    @classmethod
    def sample(cls, record: Record, saved: xr.Dataset, draws: Draws) -> Any:
        return sampling.sample(record, saved, draws)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        return summary.row(fit)

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return overview.draw(outcome, sel, modes)
