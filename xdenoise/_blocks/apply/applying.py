"""Apply the fits of a stack: at once in memory, or lazily on dask."""

from dataclasses import replace
from typing import Any

import numpy as np

from xdenoise._blocks.apply.operator import ApplySettings, Operator, expand, project, smooth
from xdenoise._blocks.runtime.layout import Stack
from xdenoise._blocks.sums.extremes import fits_single_precision
from xdenoise._estimators.types import Array


def apply(
    stack: Stack, operator: Operator, *, gaps: bool, fill_gaps: bool, series: Array | None = None
) -> tuple[Any, Any]:
    """Return the denoised stack, and the series of all filters over labels, time and filters.

    A last column of the series is NaN at empty steps, and otherwise 0.

    Without `gaps`, the stack must be missing exactly where the operator's mean is. Its chunks can
    then be projected one by one, whatever their shape. `series` is that projection, if it is known.
    """
    result = stack.result_dtype
    sizes = (operator.mean, operator.filters, operator.basis)
    single = all(fits_single_precision(_largest(values)) for values in sizes)
    precision = stack.precision if single else np.dtype(float)
    settings = ApplySettings(
        stack.name, stack.n_label_axes, precision, result, fill_gaps, stack.lazy
    )
    operator = replace(
        operator,
        filters=operator.filters.astype(precision),
        basis=operator.basis.astype(precision),
    )
    if series is not None:
        series = series.astype(precision, copy=False)
    if stack.lazy:
        from xdenoise._blocks.apply.lazy import apply_lazily  # dask takes long to import

        return apply_lazily(stack, operator, settings, gaps, series)

    if series is None:
        model = (operator.gap_patterns, operator.gap_precision) if gaps else ()
        series = project(settings, stack.data, operator.mean, operator.filters, *model)
    if operator.taps is not None:
        series = smooth(series, operator.taps)
    denoised = np.empty_like(stack.data, dtype=result, subok=False)
    expand(settings, series, operator.mean, operator.basis, stack.data if gaps else None, denoised)
    return denoised, series


def _largest(values: Array) -> float:
    return max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
