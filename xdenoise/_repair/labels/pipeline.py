"""From labelled input to a repaired record, with a new model or a saved one."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._errors import TooLittleDataError, check_flag
from xdenoise._labels import dispatch
from xdenoise._labels.inputs.record import Record, Space
from xdenoise._labels.messages import listing
from xdenoise._labels.results.advice import holds_fill_value, warn_by_label
from xdenoise._labels.results.output import like_input
from xdenoise._labels.results.ranges import check_input, check_new_values
from xdenoise._labels.saved import match_cells, unwrap, without_added_time
from xdenoise._models.repair.blocks.apply import apply
from xdenoise._models.repair.blocks.fit import MIN_STEPS, PanelToFit, RepairFit, fit_all
from xdenoise._models.repair.process.spikes import BEYOND_DOUBT, THRESHOLD
from xdenoise._models.repair.process.window import Task
from xdenoise._repair.labels import saved
from xdenoise._runtime.extremes import Extremes
from xdenoise._runtime.layout import Panel
from xdenoise._runtime.limits import require_memory
from xdenoise._runtime.progress import Progress

_METHODS = ("fill", "despike")


def is_repair(diagnostics: Any) -> bool:
    """Return whether these are the diagnostics of `fill` or `despike`."""
    return getattr(diagnostics, "attrs", {}).get("method") in _METHODS


def repair(
    data: Any, dim: str, space: Space, settings: dict[str, Any], progress: Progress
) -> tuple[Any, Any]:
    """Return the repaired DataArray and a Dataset, or the repaired Dataset and a DataTree."""
    run = partial(_repair_all, settings=settings, progress=progress)
    return dispatch.fit_each(data, dim, space, settings, run)


def apply_saved(data: Any, diagnostics: Any, fill_gaps: bool) -> Any:
    """Repair a DataArray or a Dataset with the diagnostics of `fill` or `despike`."""
    check_flag("fill_gaps", fill_gaps)
    run = partial(_apply_one, fill_gaps=fill_gaps)
    return dispatch.apply_each(data, diagnostics, run, f"apply(fill_gaps={fill_gaps})")


def _apply_one(array: xr.DataArray, diagnostics: Any, fill_gaps: bool) -> xr.DataArray:
    record, fit = match_cells(array, unwrap(diagnostics, *saved.MODEL), "model_level")
    _require_room([record])
    values = _applied(record, fit, fill_gaps, Progress(None))[0]
    check_new_values(record)
    return without_added_time(record, array, like_input(record, values))


def _applied(
    record: Record, fit: xr.Dataset, fill_gaps: bool, progress: Progress
) -> tuple[Any, ...]:
    despikes = fit.attrs["method"] == "despike"
    task = Task(fill_gaps, float(fit.attrs["threshold"])) if despikes else Task(True)
    return apply(record.stack, saved.to_models(record, fit), task, record.backwards, progress)


def _require_room(records: Sequence[Record]) -> None:
    stacks = [record.stack for record in records if not record.stack.lazy]
    require_memory(
        sum(stack.data.size * (2 * stack.result_dtype.itemsize + 1) for stack in stacks) / 8,
        f"Repairing {listing(stack.name for stack in stacks)} in memory",
        'Open the file with chunks={"time": "auto"}, or call .chunk(), and the result is lazy.',
    )


def _repair_all(
    records: list[Record], alone: bool, settings: dict[str, Any], progress: Progress
) -> list[tuple[xr.DataArray, xr.Dataset]]:
    if (n_time := records[0].stack.n_time) < MIN_STEPS:
        raise ValueError(
            f"The record is too short: {records[0].dim!r} has {n_time} steps, and the model needs "
            f"{MIN_STEPS}. A saved model repairs any number of steps, with .denoise.apply."
        )
    _require_room(records)
    threshold = THRESHOLD if settings["method"] == "despike" else BEYOND_DOUBT
    jobs = [
        PanelToFit(Panel(record.stack, label), record.backwards, threshold)
        for record in records
        for label in np.ndindex(record.stack.label_shape)
    ]
    outcomes = fit_all(jobs, progress)
    if alone and isinstance(outcomes[0], TooLittleDataError):
        raise ValueError(f"Cannot repair {records[0].stack.name}. {outcomes[0]}")

    results = []
    for record in records:
        own = [outcomes.pop(0) for _ in np.ndindex(record.stack.label_shape)]
        _advise(record, own)
        fit = saved.build(
            record, [one if isinstance(one, RepairFit) else None for one in own], settings
        )
        del own
        # By way of the diagnostics, just as a saved model is applied.
        values, errors, spikes = _applied(record, fit, bool(settings.get("fill_gaps")), progress)
        series = {"is_spike": spikes} if settings["method"] == "despike" else {}
        fit = saved.with_series(record, fit, standard_error=errors, **series)
        results.append((like_input(record, values), fit))
    return results


def _advise(record: Record, outcomes: Sequence[RepairFit | TooLittleDataError]) -> None:
    def findings(fit: RepairFit) -> list[str]:
        value = fit.extremes.fill_value
        return [] if value is None else [holds_fill_value(value)]

    warn_by_label(record, outcomes, findings)
    if extremes := [one.extremes for one in outcomes if isinstance(one, RepairFit)]:
        check_input(record, reduce(Extremes.merge, extremes))
