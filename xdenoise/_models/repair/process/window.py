"""Repair some consecutive steps with a model."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.process import scaling, spikes
from xdenoise._models.repair.process.posterior import TOLERANCE, interpolate
from xdenoise._models.repair.process.precision import Precision
from xdenoise._models.repair.process.types import Model

_MOST_IN_DOUBLE = 2**21
"""A larger window of float32 values is solved in float32, which halves its memory."""
_STRIP_VALUES = 2**18
"""The values that are converted at a time, through float64."""


@dataclass(frozen=True)
class Task:
    """What a call replaces."""

    fill_gaps: bool
    threshold: float | None = None
    """None leaves the spikes in the result, though they still do not steer the estimates."""


def repair(model: Model, task: Task, values: Array) -> tuple[Array, Array, Mask]:
    """Return the repaired values, their standard errors and the spikes, all cells by steps."""
    gaps = np.isnan(values)
    found = np.zeros_like(gaps)
    varies = np.flatnonzero(model.scale > 0)
    wanted = task.threshold is not None or gaps[varies].any()
    if solved := bool(len(varies) and wanted):
        found[varies], estimates, errors = _solve(model, task, values, varies, gaps[varies])

    repaired, standard_error = values.copy(), np.zeros_like(values)
    standard_error[gaps] = np.nan
    is_spike = found if task.threshold is not None else np.zeros_like(gaps)
    if solved:
        unknown = (gaps | found) & (model.scale > 0)[:, None]
        changed = unknown & (is_spike | gaps if task.fill_gaps else is_spike)
        low, high = _representable(model.valid_range, values.dtype)
        # New data may go below zero where those of the fit did not, as temperatures do in winter.
        if model.non_negative and not np.any((values < 0) & ~found):
            low = min(max(low, 0), high)
        repaired[changed] = np.clip(estimates[changed[unknown]], low, high)
        standard_error[changed] = errors[changed[unknown]]
    if task.fill_gaps:
        constant = gaps & ((model.scale == 0) & ~np.isnan(model.centre))[:, None]
        np.copyto(repaired, model.centre[:, None], where=constant, casting="same_kind")
        standard_error[constant] = 0
    return repaired, standard_error, is_spike


def _representable(limits: tuple[float, float], dtype: np.dtype[np.floating]) -> list[float]:
    """Move the limits inwards to numbers of `dtype`, so that rounding cannot pass them."""
    largest = np.finfo(dtype).max
    rounded = np.clip(limits, -float(largest), float(largest)).astype(dtype)
    outside = [float(rounded[0]) < limits[0], float(rounded[1]) > limits[1]]
    return np.where(outside, np.nextafter(rounded, rounded[::-1]), rounded).tolist()


def _solve(
    model: Model, task: Task, values: Array, varies: Index, gaps: Mask
) -> tuple[Mask, Array, Array]:
    """Return the spikes of the cells that vary, and estimates and errors for them and the gaps."""
    single = values.itemsize <= 4 and gaps.size > _MOST_IN_DOUBLE
    dtype = np.float32 if single else np.float64
    centre, scale = model.centre[varies], model.scale[varies]
    anomalies = np.empty(gaps.shape, dtype)
    size = max(_STRIP_VALUES // gaps.shape[1], 1)
    for part in (slice(start, start + size) for start in range(0, len(varies), size)):
        strip = scaling.to_anomalies(values[varies[part]], model.power, centre[part], scale[part])
        anomalies[part] = interpolate(strip, gaps[part])
    precision = Precision(model.process, gaps.shape[1], dtype)
    # Where the hidden values showed the model to be too sure of itself, a spike must lie further.
    threshold = (task.threshold or spikes.BEYOND_DOUBT) * max(model.error_factors[0], 1)
    found, posterior = spikes.find_and_fill(precision, anomalies, gaps, threshold, TOLERANCE)
    errors, kinds = posterior.errors()
    del posterior
    unknown = gaps | found
    counts = unknown.sum(axis=1)
    scales = np.repeat(scale, counts)
    estimates = anomalies[unknown] * scales + np.repeat(centre, counts)
    errors *= model.error_factors[kinds] * scales
    return found, *(
        (estimates, errors) if model.power == 1 else scaling.from_roots(estimates, errors)
    )
