"""Complete a filter in time with a mode for the trend, and one for the area mean."""

from dataclasses import replace

import numpy as np

from xdenoise._math.types import NEGLIGIBLE, Array, Index
from xdenoise._models.denoise.apply.filtering import Kind, filter_in_time
from xdenoise._models.denoise.apply.operator import InTime, Operator
from xdenoise._models.denoise.apply.splines import spline
from xdenoise._models.denoise.cell_modes import CellModes, Lifted, signs, subtracted
from xdenoise._models.denoise.checks.projection import time_scale
from xdenoise._models.denoise.slow import area_mean, trend
from xdenoise._models.denoise.solvers.reduction import Reduction
from xdenoise._models.denoise.types import Estimate


def with_slow_modes(
    reduction: Reduction, estimate: Estimate, modes: Lifted, mean: Array, memory: int
) -> Lifted:
    """Filter the series in time, and add whichever of the two modes the record supports."""
    taps = np.empty((0, 1)) if estimate.taps is None else estimate.taps
    time = InTime(taps, memory > 0, np.full(len(taps), Kind.TAPS.value), np.array(np.inf))
    signal, stride = modes.signal, reduction.sketch.stride
    if (slopes := trend.supported_slopes(reduction, estimate.variates)) is not None:
        # Only the line counts of this mode's series, and the sketch's anomalies have none.
        flat = 0 * reduction.sketch.area_mean
        signal += _mode(reduction, slopes, trend.trend_filter(reduction), flat, mean)
        time = _with(time, Kind.TREND)
    elif len(taps):
        signal = _regressed_with_lines(reduction, estimate, signal)
    signal, noise = _filtered(signal, modes.noise, time, stride)

    if (mode := _area_mode(reduction, mean)) is not None:
        whole = mode.series[0]
        left = whole - mode.filters[0] @ signal.basis.T @ signal.series
        if period := area_mean.spline_period(whole, left, memory // stride, slopes is not None):
            signal += replace(mode, series=spline(left, period)[None])
            time = replace(_with(time, Kind.AREA_MEAN), period=np.array(period * stride))
    if not time.kinds.any():
        return replace(modes, signal=signal, noise=noise, in_time=time)

    slow, n_lags = signal.series[len(taps) :], modes.autocorrelation.shape[1]
    autocorrelation = _autocorrelation(slow, (memory + 1 + np.arange(n_lags)) // stride)
    time_scales = stride * time_scale(_autocorrelation(slow, np.array([1, 2])), slow.shape[1])
    variances = np.append(estimate.signal.variances, np.nanvar(slow, axis=1))
    order = np.argsort(-variances, kind="stable")
    return Lifted(
        signal.take(order),
        noise,
        np.vstack([modes.autocorrelation, autocorrelation])[order],
        np.append(modes.time_scale, time_scales)[order],
        replace(time, taps=time.taps[order], kinds=time.kinds[order]),
    )


def slow_variance(reduction: Reduction, modes: Lifted) -> Array:
    """Return what the estimator does not see of each cell's signal: its line, and the spline."""
    lines, time, signal = reduction.summary.lines, modes.in_time, modes.signal
    assert lines is not None
    assert time is not None
    present = ~np.isnan(reduction.sketch.area_mean)
    ramp, series = lines.ramp(reduction.sketch.steps[present]), signal.series[:, present]
    slopes = series @ ramp / (ramp @ ramp)
    area = time.kinds == Kind.AREA_MEAN
    bends = np.var(series[area] - np.outer(slopes[area], ramp), axis=1)
    return np.asarray((slopes @ signal.basis) ** 2 + bends @ signal.basis[area] ** 2)


def _regressed_with_lines(reduction: Reduction, estimate: Estimate, signal: CellModes) -> CellModes:
    """Update the patterns with the lines, which without a trend are one more slow wave.

    On a short record that wave is a good part of each series.
    """
    summary = reduction.summary
    assert summary.lines is not None
    own = signal.filters @ summary.lines.slopes
    weights = own / np.sum(estimate.signal.filters**2, axis=0)
    unexplained = summary.lines.slopes - own @ signal.basis
    basis = signal.basis + np.outer(weights / (1 + weights @ own), unexplained)
    size = signs(basis) * np.sqrt(basis**2 @ summary.scale**2)[:, None]
    return CellModes(basis / size, signal.filters * size, signal.series * size)


def _area_mode(reduction: Reduction, mean: Array) -> CellModes | None:
    """Return the mode that raises all varying cells alike, unless their mean is constant."""
    summary = reduction.summary
    varies = summary.cells.squares > 0
    pattern, weights = summary.units * varies, summary.area_filter * varies
    if not (total := weights @ pattern):
        return None
    mode = _mode(reduction, pattern, weights / total, reduction.sketch.area_mean / total, mean)
    rounding = NEGLIGIBLE * summary.cells.variance @ summary.scale**2
    return mode if np.nanvar(mode.series) > rounding else None


def _mode(
    reduction: Reduction, pattern: Array, weights: Array, sketched: Array, mean: Array
) -> CellModes:
    """Scale a pattern to unit norm, and its filter and that one's `sketched` series to match."""
    size = signs(pattern[None]) * np.sqrt(pattern**2 @ reduction.summary.scale**2)
    filters = size * weights
    return CellModes(
        pattern / size, filters, size * sketched + subtracted(reduction, filters, mean)
    )


def _with(time: InTime, kind: Kind) -> InTime:
    taps = np.vstack([time.taps, np.zeros(time.taps.shape[1])])
    return replace(time, taps=taps, kinds=np.append(time.kinds, kind.value))


def _filtered(
    signal: CellModes, noise: CellModes, time: InTime, stride: int
) -> tuple[CellModes, CellModes]:
    """Do to the sketch what applying the fit does to the data."""
    both, unused = signal + noise, np.empty(0)
    time = replace(time, taps=_coarse(time.taps, stride))
    operator = Operator(unused, both.filters, signal.basis, unused, unused, time)
    kept, removed = np.split(filter_in_time(both.series.T, operator).T, [len(signal.basis)])
    return replace(signal, series=kept), replace(noise, series=removed)


def _autocorrelation(series: Array, lags: Index) -> Array:
    """Return that of each row, with zeros for its empty steps."""
    series, n_time = np.nan_to_num(series), series.shape[1]
    products = [np.vecdot(series[:, lag:], series[:, : max(n_time - lag, 0)]) for lag in lags]
    squares = np.maximum(np.vecdot(series, series), np.finfo(float).tiny)
    return np.asarray(np.reshape(products, (len(lags), len(series))).T / squares[:, None])


def _coarse(taps: Array, stride: int) -> Array:
    """Return the taps between runs of `stride` steps: share each out to the two nearest runs."""
    if stride == 1:
        return taps
    n_runs = -(-taps.shape[1] // stride)
    runs = np.pad(taps, ((0, 0), (0, -taps.shape[1] % stride))).reshape(len(taps), n_runs, stride)
    further = runs @ (np.arange(stride) / stride)
    coarse = np.pad(runs.sum(axis=2) - further, ((0, 0), (0, 1)))
    coarse[:, 1:] += further
    coarse[:, 0] = 2 * coarse[:, 0] - taps[:, 0]
    return coarse
