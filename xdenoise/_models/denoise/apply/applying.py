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
    settings = _settings(stack, fill_gaps, operator.mean, operator.filters, operator.basis)
    precision = settings.precision
    operator = replace(
        operator,
        filters=operator.filters.astype(precision),
        basis=operator.basis.astype(precision),
    )
    if series is not None:
        series = series.astype(precision, copy=False)
    if stack.lazy:
        from xdenoise._models.denoise.apply.lazy import apply_lazily  # dask takes long to import

        with GRAPH_LOCK:
            return apply_lazily(stack, operator, settings, gaps, series)

    if series is None:
        model = (operator.gap_patterns, operator.gap_precision) if gaps else ()
        projected = project(settings, stack.data, operator.mean, operator.filters, *model)
        series = filter_in_time(projected, operator)
    denoised = np.empty_like(stack.data, dtype=settings.result, subok=False)
    expand(settings, series, operator.mean, operator.basis, stack.data if gaps else None, denoised)
    return denoised, series


def _settings(stack: Stack, fill_gaps: bool, *constants: Array) -> ApplySettings:
    single = all(fits_single_precision(_largest(values)) for values in constants)
    precision = stack.precision if single else np.dtype(float)
    return ApplySettings(
        stack.name, stack.n_label_axes, precision, stack.result_dtype, fill_gaps, stack.lazy
    )


def _largest(values: Array) -> float:
    return max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
