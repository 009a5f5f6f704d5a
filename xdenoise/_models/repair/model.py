"""`fill` and `despike`, as models. They learn the same process, and replace different values."""

import json
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels.bounds import Limits, as_setting, given_bounds
from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.events import events_of
from xdenoise._labels.inputs.record import Record, require_steps
from xdenoise._labels.names import own_name
from xdenoise._labels.results.ranges import check_input, check_new_values, holds_fill_value
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._math.draws import Draws
from xdenoise._models.protocol import Applied, Model, panels
from xdenoise._models.repair.blocks.fit import MIN_STEPS, PanelToFit, RepairFit, fit_all
from xdenoise._models.repair.labelled import covariates, figure, places, summary, times
from xdenoise._models.repair.labelled import saved as saving
from xdenoise._models.repair.labelled.covariates import Covariates
from xdenoise._models.repair.labelled.repairing import Repairing, screened
from xdenoise._models.repair.learning.validation import LENGTHS
from xdenoise._models.repair.prediction.window import Task
from xdenoise._models.repair.process.spikes import BEYOND_DOUBT, THRESHOLD
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.limits import require_room
from xdenoise._runtime.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Repair(Model[RepairFit]):
    """What the two share."""

    training_threshold: ClassVar[float]
    """Spikes beyond this stay out of the fit."""

    @property
    def _covariates(self) -> Covariates:
        return {}

    @classmethod
    @abstractmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        """Return what a fit with these settings replaces."""

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return saving.schema(settings)

    def require_room(self, stacks: Sequence[Stack]) -> None:
        _require_room(stacks)

    def fit(
        self, records: Sequence[Record], progress: Progress
    ) -> list[RepairFit | TooLittleDataError]:
        require_steps(records[0], MIN_STEPS, f"the model needs {MIN_STEPS}")
        return fit_all([job for record in records for job in self._jobs(record)], progress)

    def _jobs(self, record: Record) -> Iterable[PanelToFit]:
        clock = times.clock_of(record, times.attrs_of(record), fitted=True)
        positions, threshold = places.positions(record), self.training_threshold
        arrays = [covariates.laid_out(record, *each) for each in self._covariates.items()]
        for _, panel in panels([screened(record, given_bounds(self.settings)).record]):
            own = [each[panel.label] for each in arrays]
            yield PanelToFit(panel, record.backwards, clock, threshold, positions, own)

    def findings(self, fit: RepairFit) -> Iterable[str]:
        value = fit.extremes.fill_value
        return [] if value is None else [holds_fill_value(value)]

    def save(self, record: Record, fits: Sequence[RepairFit | None]) -> xr.Dataset:
        limits = zip(saving.RANGE, valid_range(record.array), strict=True)
        declared = {name: limit for name, limit in limits if np.isfinite(limit)}
        attrs = self.settings | declared | times.attrs_of(record)
        saved = self.schema(attrs).build(record, fits, attrs)
        lengths = saved[own_name(saved.attrs, "gap_length")]
        return saved.assign_coords({lengths.name: lengths.variable.copy(data=np.array(LENGTHS))})

    def finish(
        self,
        record: Record,
        saved: xr.Dataset,
        fits: Sequence[RepairFit | None],
        progress: Progress,
    ) -> Applied:
        if any(fits) and "bounds" not in saved.attrs:
            check_input(record, reduce(Extremes.merge, (fit.extremes for fit in fits if fit)))
        task = self.task(saved.attrs, bool(self.settings.get("fill_gaps")))
        return Repairing(record, saved, task, self._covariates).applied(progress)

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        _require_room([record.stack])
        check_new_values(record)
        task = cls.task(saved.attrs, fill_gaps)
        return Repairing(record, saved, task, None).applied(progress)

    @classmethod
    def sample(cls, record: Record, saved: xr.Dataset, draws: Draws) -> Any:
        task = cls.task(saved.attrs, bool(saved.attrs.get("fill_gaps")))
        return Repairing(record, saved, task, None, same_steps=True).drawn(draws)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        return summary.row(fit, cls.task(fit.attrs, bool(fit.attrs.get("fill_gaps"))))

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return figure.draw(outcome, sel)


@dataclass(frozen=True)
class Fill(_Repair):
    """Replace the gaps."""

    max_gap: int | str | None = None
    bounds: Limits | None = None
    covariates: Covariates = field(default_factory=dict)
    own_variables: Collection[Hashable] = ()
    """The covariates that are variables of the Dataset itself."""
    training_threshold = BEYOND_DOUBT

    @property
    def settings(self) -> dict[str, Any]:
        longest = {} if self.max_gap is None else {"max_gap": self.max_gap}
        names = {"covariates": json.dumps(list(self.covariates))} if self.covariates else {}
        return {"method": "fill", **longest, **as_setting(self.bounds), **names}

    @property
    def unchanged(self) -> Collection[Hashable]:
        return self.own_variables

    @property
    def _covariates(self) -> Covariates:
        return self.covariates

    @classmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        return Task(fill_gaps=True)


@dataclass(frozen=True)
class Despike(_Repair):
    """Replace the spikes, and the gaps if asked."""

    threshold: float
    fill_gaps: bool
    bounds: Limits | None = None
    training_threshold = THRESHOLD

    @property
    def settings(self) -> dict[str, Any]:
        options = {"threshold": self.threshold, "fill_gaps": int(self.fill_gaps)}
        return {"method": "despike", **options, **as_setting(self.bounds)}

    @classmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        return Task(fill_gaps, float(settings["threshold"]))

    @classmethod
    def events(cls, outcome: Outcome) -> pd.DataFrame:
        departure = None if outcome.observed is None else outcome.observed - outcome.cleaned
        return events_of(outcome.fit["flag"], departure, outcome.fit.dim)


def _require_room(stacks: Sequence[Stack]) -> None:
    require_room(stacks, n_results=2, n_flags=2)
