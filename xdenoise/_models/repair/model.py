"""`fill` and `despike`, as models. They learn the same process, and replace different values."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels.inputs.record import Record, require_steps
from xdenoise._labels.results.ranges import check_input, check_new_values, holds_fill_value
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._models.protocol import Applied, Model, panels
from xdenoise._models.repair.blocks import apply as applying
from xdenoise._models.repair.blocks.fit import MIN_STEPS, PanelToFit, RepairFit, fit_all
from xdenoise._models.repair.labelled import figure, summary
from xdenoise._models.repair.labelled import saved as saving
from xdenoise._models.repair.process.spikes import BEYOND_DOUBT, THRESHOLD
from xdenoise._models.repair.process.window import Task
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

    @classmethod
    @abstractmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        """Return what a fit with these settings replaces."""

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return saving.SCHEMA

    def require_room(self, stacks: Sequence[Stack]) -> None:
        _require_room(stacks)

    def fit(
        self, records: Sequence[Record], progress: Progress
    ) -> list[RepairFit | TooLittleDataError]:
        require_steps(records[0], MIN_STEPS, f"the model needs {MIN_STEPS}")
        jobs = [
            PanelToFit(panel, record.backwards, self.training_threshold)
            for record, panel in panels(records)
        ]
        return fit_all(jobs, progress)

    def findings(self, fit: RepairFit) -> Iterable[str]:
        value = fit.extremes.fill_value
        return [] if value is None else [holds_fill_value(value)]

    def save(self, record: Record, fits: Sequence[RepairFit | None]) -> xr.Dataset:
        return saving.build(record, fits, self.settings)

    def finish(
        self,
        record: Record,
        saved: xr.Dataset,
        fits: Sequence[RepairFit | None],
        progress: Progress,
    ) -> Applied:
        if any(fits):
            check_input(record, reduce(Extremes.merge, (fit.extremes for fit in fits if fit)))
        return self._repair(record, saved, bool(self.settings.get("fill_gaps")), progress)

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        _require_room([record.stack])
        applied = cls._repair(record, saved, fill_gaps, progress)
        check_new_values(record)
        return applied

    @classmethod
    def _repair(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        task, models = cls.task(saved.attrs, fill_gaps), saving.to_models(record, saved)
        values, errors, spikes = applying.apply(
            record.stack, models, task, record.backwards, progress
        )
        marks = {} if task.threshold is None else {"is_spike": spikes}
        return Applied(values, {"standard_error": errors} | marks)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        return summary.row(fit, cls.task(fit.attrs, bool(fit.attrs.get("fill_gaps"))))

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return figure.draw(outcome, sel)


@dataclass(frozen=True)
class Fill(_Repair):
    """Replace the gaps."""

    training_threshold = BEYOND_DOUBT

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "fill"}

    @classmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        return Task(fill_gaps=True)


@dataclass(frozen=True)
class Despike(_Repair):
    """Replace the spikes, and the gaps if asked."""

    threshold: float
    fill_gaps: bool
    training_threshold = THRESHOLD

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "despike", "threshold": self.threshold, "fill_gaps": int(self.fill_gaps)}

    @classmethod
    def task(cls, settings: Mapping[Any, Any], fill_gaps: bool) -> Task:
        return Task(fill_gaps, float(settings["threshold"]))


def _require_room(stacks: Sequence[Stack]) -> None:
    require_room(stacks, n_results=2, n_flags=1)
