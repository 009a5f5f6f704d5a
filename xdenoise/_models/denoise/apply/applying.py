"""Apply the fits of a stack: at once in memory, or lazily on dask."""

from dataclasses import replace
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.apply.filtering import filter_in_time
from xdenoise._models.denoise.apply.operator import ApplySettings, Operator, expand, project
from xdenoise._runtime.extremes import fits_single_precision
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.threads import GRAPH_LOCK


def apply(
    stack: Stack, operator: Operator, *, gaps: bool, fill_gaps: bool, series: Array | None = None
) -> tuple[Any, Any]:
    """Return the denoised stack, and the series of all filters over labels, time and filters.

    A last column of the series is NaN at empty steps, and otherwise 0.

    Without `gaps`, the stack must be missing exactly where the operator's mean is. Its chunks can
    then be projected one by one, whatever their shape. Pass the `series` if they are known.
    """
    operator, settings = _prepared(stack, operator, fill_gaps)
    if series is not None:
        series = series.astype(settings.precision, copy=False)
    if stack.lazy:
        from xdenoise._models.denoise.apply.lazy import apply_lazily  # dask takes long to import

        with GRAPH_LOCK:
            return apply_lazily(stack, operator, settings, gaps, series)

    if series is None:
        series = _series(stack, operator, settings, gaps)
    denoised = np.empty_like(stack.data, dtype=settings.result, subok=False)
    expand(settings, series, operator.mean, operator.basis, stack.data if gaps else None, denoised)
    return denoised, series


def series_of(stack: Stack, operator: Operator) -> Array:
    """Return only the series, of a stack in memory that may have gaps."""
    return _series(stack, *_prepared(stack, operator, False), gaps=True)


def _series(stack: Stack, operator: Operator, settings: ApplySettings, gaps: bool) -> Array:
    model = (operator.gap_patterns, operator.gap_precision) if gaps else ()
    projected = project(settings, stack.data, operator.mean, operator.filters, *model)
    return np.asarray(filter_in_time(projected, operator))


def _prepared(stack: Stack, operator: Operator, fill_gaps: bool) -> tuple[Operator, ApplySettings]:
    """Choose the precision, and give it to the operator."""
    filters, basis = operator.filters, operator.basis
    single = all(fits_single_precision(_largest(each)) for each in (operator.mean, filters, basis))
    precision = stack.precision if single else np.dtype(float)
    settings = ApplySettings(
        stack.name, stack.n_label_axes, precision, stack.result_dtype, fill_gaps, stack.lazy
    )
    operator = replace(operator, filters=filters.astype(precision), basis=basis.astype(precision))
    return operator, settings


def _largest(values: Array) -> float:
    return max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
