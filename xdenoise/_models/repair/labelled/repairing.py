"""Apply a saved fit to a record: decide what is replaced, and say what was noticed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels import flags
from xdenoise._labels.bounds import Limits, given_bounds
from xdenoise._labels.cf.values import PACKING, VALID_RANGE, valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import listing, warn
from xdenoise._math.draws import Draws
from xdenoise._models.protocol import Applied
from xdenoise._models.repair.blocks import apply
from xdenoise._models.repair.blocks.windows import Job
from xdenoise._models.repair.labelled import covariates, reading, times
from xdenoise._models.repair.labelled.saved import schema
from xdenoise._models.repair.prediction.window import Findings, Task
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK

_DOUBTFUL = 0.05
"""From this much doubt on, an error's lasting part is large enough to spoil a total's interval."""


@dataclass(frozen=True)
class Screened:
    """A record, with gaps in place of the values that are known to be wrong."""

    record: Record
    earlier: Any
    """The input's own flags, or None."""
    outside: Any
    """Where values broke the user's bounds, or None."""


def screened(record: Record, bounds: Limits | None) -> Screened:
    """Take out what the input's flags mark as bad, and what lies outside the user's `bounds`."""
    earlier, outside = flags.input_flags(record), None
    values = flags.without_faults(record.stack.data, earlier)
    if bounds is not None:
        with GRAPH_LOCK:
            outside = (values < bounds[0]) | (values > bounds[1])
            values = np.where(outside, np.nan, values)
    return Screened(replace(record, stack=replace(record.stack, data=values)), earlier, outside)


class Repairing:
    """A record, and a fit whose cells are in its order.

    `given` are the covariates of a fresh fit, and None for a saved one. `same_steps` is whether
    the record may be taken for the fitted one.
    """

    def __init__(
        self,
        record: Record,
        saved: xr.Dataset,
        task: Task,
        given: covariates.Covariates | None,
        *,
        same_steps: bool = False,
    ) -> None:
        self._record, self._task = record, task
        self._screened = screened(record, given_bounds(saved.attrs))
        sound = self._screened.record
        clock = times.clock_of(record, saved.attrs, fitted=given is not None)
        if task.fill_gaps:
            times.warn_of_absent_rows(record, clock)
        fields = schema(saved.attrs)
        guide = covariates.guide(record, saved, fields, given or {}, same_steps=same_steps)

        # A value that was taken out is estimated, even where the input's gaps are to stay.
        self._stays: Any = None
        if not task.fill_gaps and sound.stack.data is not record.stack.data:
            task = replace(task, fill_gaps=True)
            with GRAPH_LOCK:
                self._stays = np.isnan(record.stack.data)
        elif (max_gap := saved.attrs.get("max_gap")) is not None:
            self._stays = times.in_long_gaps(sound, max_gap)
        cells = {dim: record.array.get_index(dim) for dim in record.space}
        report = partial(_report, record.stack.name, cells)
        self._job = Job(sound.stack, guide, reading.repairers(record, saved), task, clock, report)

    def applied(self, progress: Progress) -> Applied:
        """Return the repaired values, and the series beside them."""
        values, errors, spikes = apply.repair(self._job, self._record.backwards, progress)
        values = self._with_gaps(values)
        series = {"standard_error": self._with_gaps(errors)}
        found = (
            {} if self._screened.outside is None else {flags.OUT_OF_BOUNDS: self._screened.outside}
        )
        if self._task.threshold is not None:
            found[flags.SPIKE] = series["is_spike"] = spikes
        given, earlier = self._record.stack.data, self._screened.earlier
        series["flag"] = flags.flag_of_repair(given, values, earlier, found)
        if self._job.guide is not None:
            series["model_guide"] = self._job.guide
        return Applied(values, series, _declared_range(self._record))

    def drawn(self, draws: Draws) -> Any:
        """Return draws along a new first axis."""
        models = [each.plain for each in self._job.repairers.ravel().tolist() if each.plain]
        if self._task.fill_gaps and any(np.any(each.doubt > _DOUBTFUL) for each in models):
            warn(
                f"{self._record.stack.name} has cells that were hardly ever seen together with the "
                "others: see model_doubt. Their level may be off throughout a gap, which the draws "
                "leave out, so the interval of their total is too narrow. Leave those cells out."
            )
        stack = self._record.stack
        if self._task.threshold is None and not stack.lazy and not np.isnan(stack.data).any():
            warn(
                f"{stack.name} has no gaps, so all draws are equal. If it was filled, pass the "
                "record as it was observed, or the Dataset with its flags."
            )
        return self._with_gaps(apply.sample(self._job, self._record.backwards, draws))

    def _with_gaps(self, values: Any) -> Any:
        """Return the values with NaN in the gaps that stay."""
        if self._stays is None:
            return values
        if not self._record.stack.lazy:
            np.copyto(values, np.nan, where=self._stays)
            return values
        with GRAPH_LOCK:
            masked: Any = np.where(self._stays, np.nan, values)
            return masked.rechunk(values.chunks)


def _report(name: str, cells: Mapping[str, pd.Index], findings: Findings) -> None:
    if not findings.converged:
        warn(
            f"The solver stopped before it converged on {name}, so some estimates may be off by "
            "more than their standard errors. Repair fewer cells together, or mask the years "
            "before a station began."
        )
    if findings.changed:
        places = np.unravel_index(sorted(findings.changed), [len(each) for each in cells.values()])
        labels = zip(
            *(index[at] for index, at in zip(cells.values(), places, strict=True)), strict=True
        )
        where = listing(", ".join(map("{}={!r}".format, cells, each)) for each in labels)
        warn(
            f"{name} has stretches far from what its model expects, at {where}: perhaps a jump, a "
            "logger's code or other units. They steer no estimate but for the gaps inside them. "
            "Run .denoise.screen() first, or fit again if the change is real."
        )


def _declared_range(record: Record) -> dict[str, Any]:
    """Return the attributes of the input's valid range, for values that are no longer packed."""
    array, dtype = record.array, record.stack.result_dtype
    declared = {key: array.attrs[key] for key in VALID_RANGE if key in array.attrs}
    if not declared or not PACKING & array.encoding.keys():
        return declared
    # Outwards, since unpacking has rounded the values too.
    limits = np.array(valid_range(array), dtype)
    limits += 2 * np.spacing(np.nan_to_num(abs(limits), posinf=0).max()) * np.array([-1, 1], dtype)
    if np.isfinite(limits).all():
        return {"valid_range": limits}
    return {key: at for key, at in zip(VALID_RANGE[1:], limits, strict=True) if np.isfinite(at)}
