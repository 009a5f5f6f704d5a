"""`homogenize`, as a model."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels import flags
from xdenoise._labels.inputs.record import Record, require_steps
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._models.homogenize import fitting
from xdenoise._models.homogenize.adjusting import adjust
from xdenoise._models.homogenize.core.network import FEWEST_STEPS
from xdenoise._models.homogenize.fitting import NetworkFit, Problem
from xdenoise._models.homogenize.labelled import figure, reading, report
from xdenoise._models.homogenize.labelled.saved import SCHEMA, TIME_SCALE, corrections
from xdenoise._models.protocol import CANNOT_FILL, Applied, Model
from xdenoise._runtime import passes
from xdenoise._runtime.layout import Panel, Stack
from xdenoise._runtime.limits import require_memory, require_room
from xdenoise._runtime.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Homogenize(Model[NetworkFit]):
    """Remove each station's own jumps and drift."""

    breaks: xr.DataArray | None
    own_trends: bool

    @property
    def settings(self) -> dict[str, Any]:
        logged = int(self.breaks is not None)
        return {"method": "homogenize", "breaks": logged, "own_trends": int(self.own_trends)}

    @property
    def unchanged(self) -> Collection[Hashable]:
        return () if self.breaks is None else (self.breaks.name,)

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return SCHEMA

    def require_room(self, stacks: Sequence[Stack]) -> None:
        require_room(stacks, n_results=2)
        for stack in stacks:
            require_memory(
                fitting.WORKING_COPIES * stack.n_cells * stack.n_time / fitting.block_length(stack),
                f"Comparing the {stack.n_cells:,} stations of {stack.name}",
                "Homogenize one region at a time.",
            )

    def fit(
        self, records: Sequence[Record], progress: Progress
    ) -> list[NetworkFit | TooLittleDataError]:
        require_steps(records[0], FEWEST_STEPS, f"finding a jump takes {FEWEST_STEPS}")
        problems = [problem for record in records for problem in self._problems(record)]
        return passes.run([fitting.fit(problem, progress.track) for problem in problems], progress)

    def _problems(self, record: Record) -> Iterable[Problem]:
        trusted = flags.without_faults(record.stack.data, flags.input_flags(record))
        stack = replace(record.stack, data=trusted)
        clock = reading.timeline(record.array, record.dim).clock
        logs = reading.logged_breaks(self.breaks, record)
        for label, log in zip(np.ndindex(stack.label_shape), logs, strict=True):
            yield Problem(
                Panel(stack, label), clock, log, self.own_trends, reading.is_amount(record)
            )

    def findings(self, fit: NetworkFit) -> Iterable[str]:
        return report.findings(fit)

    def save(self, record: Record, fits: Sequence[NetworkFit | None]) -> xr.Dataset:
        scale = reading.timeline(record.array, record.dim).scale
        return SCHEMA.build(record, fits, self.settings | {TIME_SCALE: scale})

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        if fill_gaps:
            raise ValueError(CANNOT_FILL)
        require_room([record.stack], n_results=2)
        clock = reading.same_clock(record.array, record.dim, saved.attrs[TIME_SCALE])
        values, added = adjust(record.stack, corrections(record, saved), clock)
        return Applied(values, {"adjustment": added})

    @classmethod
    def events(cls, outcome: Outcome) -> pd.DataFrame:
        return report.events(outcome)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        return report.row(fit)

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return figure.draw(outcome, sel)
