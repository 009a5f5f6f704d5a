"""Draw signals that could have given a record."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.inputs.record import Record, warn_by_label
from xdenoise._labels.messages import warn, warn_from_task
from xdenoise._labels.results.ranges import check_new_values, rounding
from xdenoise._labels.saved import SavedFit, describe_method
from xdenoise._labels.schema import SPACE
from xdenoise._math.draws import Draws
from xdenoise._models.denoise.draws.fitted import FIELDS, Fitted, fitted_from
from xdenoise._models.denoise.draws.stack import Label, Request, sample_in_memory
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.labelled.saved import REFERENCE, schema, to_operator
from xdenoise._runtime.threads import GRAPH_LOCK

_NOTHING = 0.01
"""Of the variance, or of the noise: rounding to float32 removes less."""


def sample(record: Record, saved: xr.Dataset, draws: Draws) -> Any:
    """Return draws along a new first axis, each laid out as the record's stack is."""
    require_posterior(saved)
    stack, fits = record.stack, _fits(record, saved)
    check_new_values(record)
    _check_not_denoised(record, saved)
    request = Request(
        draws,
        backwards=record.backwards,
        fill_gaps=bool(saved.attrs.get("fill_gaps")),
        precision=np.promote_types(stack.result_dtype, np.float32),
        limits=limits_of(record),
    )
    if stack.lazy:
        from xdenoise._models.denoise.draws.lazy import sample_lazily  # dask takes long to import

        with GRAPH_LOCK:
            return sample_lazily(stack, fits, request, partial(_warn_in_task, stack.name))

    sampled, findings = sample_in_memory(stack, fits, request)
    warn_by_label(record, findings)
    return sampled


def _check_not_denoised(record: Record, saved: xr.Dataset) -> None:
    """Warn if a step of the data is the fit's own result, whose draws would hardly differ."""
    fit, dim = SavedFit(saved, REFERENCE), record.dim
    if record.stack.lazy or not fit.at_hand("factors"):
        return
    if fit["factors"].sizes.get(dim) != record.stack.n_time:
        return
    middle = {dim: record.stack.n_time // 2}
    modes = fit["factors"].variable[middle] * fit["basis"].variable
    rebuilt = fit["time_mean"].variable + modes.sum(fit.own_name("mode"))
    removed = abs(record.array.variable[middle] - rebuilt).max()
    removes_some = (fit["signal_fraction"] < 1 - _NOTHING).any()
    if removes_some and removed < _NOTHING * fit["noise_std"].variable.mean():
        warn(
            f"{record.stack.name} seems to be the denoised result, so its draws are far too alike. "
            "Call sample on the record as it was observed."
        )


def require_posterior(saved: xr.Dataset) -> None:
    """Raise if the fit is a baseline's."""
    if not traits_of(saved.attrs).has_posterior:
        raise ValueError(
            f"{describe_method(saved.attrs)} is a baseline with no model of the noise, so it "
            "cannot be sampled. Pass the diagnostics of optimal() or smooth()."
        )


def limits_of(record: Record) -> Callable[[float, float], tuple[float, float]]:
    """Return the rule for the range that the draws keep to, given the record's own."""
    return partial(_unbroken, *valid_range(record.array))


def _unbroken(low: float, high: float, least: float, most: float) -> tuple[float, float]:
    """Return the declared range, without any limit that the record itself breaks."""
    slack = rounding(least, most)
    return -np.inf if least < low - slack else low, np.inf if most > high + slack else high


def _warn_in_task(name: str, finding: str) -> None:
    warn_from_task(f"{name[0].upper()}{name[1:]} {finding}")


def _fits(record: Record, saved: xr.Dataset) -> dict[Label, Fitted]:
    saves, stack = schema(saved.attrs), record.stack
    fields = {name: saves.read(record, saved, name) for name in FIELDS if name != "mode_kind"}
    if in_time := to_operator(record, saved).in_time:  # which knows what older fits lack
        fields["mode_kind"] = in_time.kinds
    n_steps = 0 if saved.attrs.get("applied") else saved.sizes.get(record.dim, 0)

    def read(label: Label, name: str) -> Any:
        values = fields[name][label]
        if SPACE not in saves.fields[name].dims:
            return values
        return values.reshape(*values.shape[: values.ndim - len(record.space)], stack.n_cells)

    return {
        label: fitted_from(partial(read, label), saved.attrs, n_steps, stack.name)
        for label in np.ndindex(stack.label_shape)
    }
