"""The diagnostics of a denoiser, which are also its saved form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels import names
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series, Units, gather
from xdenoise._models.denoise.apply.operator import InTime, Operator
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.fit import Fit
from xdenoise._models.denoise.slow.losses import PARTS

REFERENCE = "time_mean"
_LONG_TAPS_FORMAT = 2
"""Of a filter in time with a `noise_memory`, whose taps differ at gaps and at the ends."""
_SLOW_MODES_FORMAT = 3
"""Of a fit that has a mode for its trend or its area mean."""
APPLIED = (
    *("time_mean", "filters", "basis", "gap_patterns", "gap_precision"),
    *("taps", "mode_kind", "area_mean_period"),
)
"""The fields that `operator_from` reads. Only a filter in time has the last three."""


def _masked(fit: Fit, patterns: Any) -> Any:
    """Blank the cells without data, so that a map shows the mask."""
    patterns[:, np.isnan(fit.mean)] = np.nan
    return patterns


def _lost(part: str, fit: Fit) -> float:
    return fit.losses.share(part)


LOSS_FIELDS = {
    "trend_kept": Field(
        (), "share kept of the area mean's least-squares trend", lambda f: f.losses.trend_kept
    ),
    "trend_p_value": Field(
        (), "p-value of the test that the area mean has no trend", lambda f: f.losses.trend_p_value
    ),
    **{
        f"lost_{part}": Field(
            (),
            f"share of the {part} that the area or its regions clearly lost",
            partial(_lost, part),
        )
        for part in PARTS
    },
}
_FIELDS = {
    "eigenvalues": Field(
        ("component",), "spectrum that the rank is read from", lambda f: f.estimate.eigenvalues
    ),
    "signal_rank": Field((), "number of signal modes", lambda f: len(f.basis), 0),
    "noise_rank": Field((), "number of noise modes", lambda f: len(f.noise_basis), 0),
    "rank_p_value": Field(
        ("tested_rank",),
        "p-value of the test that the rank suffices",
        lambda f: f.estimate.p_values,
    ),
    "time_mean": Field((SPACE,), "mean over time", lambda f: f.mean, units="data"),
    "basis": Field(("mode", SPACE), "signal patterns", lambda f: _masked(f, f.basis), 0.0),
    "filters": Field(
        ("mode", SPACE), "filters from anomalies to factors", lambda f: f.filters, 0.0
    ),
    "noise_basis": Field(
        ("noise_mode", SPACE), "noise patterns", lambda f: _masked(f, f.noise_basis), 0.0
    ),
    "noise_eigenvalues": Field(
        ("noise_mode",), "variance of the noise factors", lambda f: f.estimate.noise.variances, 0.0
    ),
    "signal_fraction": Field((), "signal's share of the variance", lambda f: f.signal_fraction),
    "local_signal_fraction": Field(
        (SPACE,), "signal's share of each cell's variance", lambda f: f.local_signal_fraction
    ),
    "valid_fraction": Field((SPACE,), "share of steps with data", lambda f: f.valid_fraction),
    "noise_std": Field(
        (SPACE,), "standard deviation of the noise", lambda f: f.noise_std, units="difference"
    ),
    "removed_autocorrelation": Field(
        ("lag",),
        "autocorrelation of what was removed",
        lambda f: f.estimate.checks.removed_autocorrelation,
    ),
    "whiteness_p_value": Field(
        (),
        "p-value of the test that what was removed is white noise",
        lambda f: f.estimate.checks.whiteness_p_value,
    ),
    "removed_holds_signal": Field(
        (),
        "whether what was removed clearly holds signal",
        lambda f: f.estimate.checks.holds_signal or bool(f.losses.lost),
        False,
    ),
    **LOSS_FIELDS,
    "mode_autocorrelation": Field(
        ("mode", "lag"),
        "autocorrelation of the factors",
        lambda f: f.mode_autocorrelation,
    ),
    "mode_time_scale": Field(
        ("mode",),
        "time scale of the factors, in steps",
        lambda f: f.mode_time_scale,
    ),
    "gap_patterns": Field(
        ("gap_mode", SPACE), "patterns that fill gaps", lambda f: f.gap_model.patterns, 0.0
    ),
    "gap_precision": Field(
        (SPACE,), "weight of each cell in filling gaps", lambda f: f.gap_model.precision, 0.0
    ),
}
_IN_TIME_FIELDS = {
    "taps": Field(
        ("mode", "tap_distance"),
        "weight of the steps at each distance, before and after",
        lambda f: f.in_time.taps,
        0.0,
    ),
    "mode_kind": Field(
        ("mode",),
        "filter in time: 0 for the taps, 1 for the trend's line, 2 for the area mean's spline",
        lambda f: f.in_time.kinds,
        0,
    ),
    "area_mean_period": Field(
        (),
        "period that the area mean's spline halves, in steps",
        lambda f: f.in_time.period,
        np.inf,
    ),
}
_NOISE_FILTERS = Field(("noise_mode", SPACE), "", lambda f: f.noise_filters, 0.0)
_AXES = {
    "mode": Axis("signal mode"),
    "noise_mode": Axis("noise mode"),
    "gap_mode": Axis("mode of the model that fills gaps"),
    "component": Axis("component"),
    "tested_rank": Axis("rank under test", first=0),
}


def schema(settings: Mapping[Any, Any]) -> Schema:
    """Return what a denoiser with these settings saves."""
    noise_memory = int(settings.get("noise_memory", 0))
    axes = _AXES | {"lag": Axis("lag, in steps", first=1 + noise_memory)}
    scaled = settings.get("standardize") or settings.get("weighted")
    units: Units = None if scaled else "difference"
    series = {
        "factors": Series(("mode",), "denoised factors", units),
        "noise_factors": Series(("noise_mode",), "noise factors", units),
    }
    projection = Schema(_FIELDS, REFERENCE, axes, series)
    if not traits_of(settings).filters_in_time:
        return projection
    return replace(
        projection,
        fields=_FIELDS | _IN_TIME_FIELDS,
        axes=axes | {"tap_distance": Axis("distance, in steps", first=0, least=1)},
        format=_LONG_TAPS_FORMAT if noise_memory else 1,
    )


def build(record: Record, fits: Sequence[Fit | None], settings: dict[str, Any]) -> xr.Dataset:
    """Return all the diagnostics but the series, with only the ranks that were tested."""
    solvers = ", ".join(sorted({fit.solver for fit in fits if fit})) or "none"
    saves = schema(settings)
    if any(fit.in_time.kinds.any() for fit in fits if fit and fit.in_time):
        saves = replace(saves, format=_SLOW_MODES_FORMAT)
    saved = saves.build(record, fits, settings | {"solver": solvers})
    own = partial(names.own_name, saved.attrs)
    untested = np.isnan(saved.variables[own("rank_p_value")].values)
    return saved.isel({own("tested_rank"): ~untested.all(tuple(range(len(record.labels))))})


def noise_filters(record: Record, fits: Sequence[Fit | None]) -> Any:
    """Return the filters of the noise factors, which a saved fit does not need."""
    return gather(record, fits, _NOISE_FILTERS)


def known_series(record: Record, fits: Sequence[Fit | None], n_modes: int, n_noise: int) -> Any:
    """Return the series that applying both sets of filters would give, if every fit has them."""
    stack = record.stack
    if not all(fit and fit.series is not None for fit in fits):
        return None
    series = np.zeros((len(fits), stack.n_time, n_modes + n_noise + 1))
    for padded, fit in zip(series, fits, strict=True):
        assert fit is not None
        assert fit.series is not None
        rank, noise_rank = len(fit.basis), len(fit.noise_basis)
        padded[:] = fit.series[:, -1:]
        padded[:, :rank] = fit.series[:, :rank]
        padded[:, n_modes : n_modes + noise_rank] = fit.series[:, rank:-1]
    return series.reshape(*stack.label_shape, *series.shape[1:])


def to_operator(record: Record, saved: xr.Dataset) -> Operator:
    """Arrange a fit whose cells are in the record's order as the kernels take it."""
    saves = schema(saved.attrs)
    has_slow_modes = saved.attrs.get("xdenoise_format", 1) >= _SLOW_MODES_FORMAT

    def read(name: str) -> Any:
        if has_slow_modes or name not in ("mode_kind", "area_mean_period"):
            return saves.read(record, saved, name)
        each = saves.fields[name]
        return np.full(read("taps").shape[: len(record.labels) + len(each.dims)], each.padding)

    return operator_from(read, saved.attrs)


def operator_from(read: Callable[[str], Any], attrs: Mapping[Any, Any]) -> Operator:
    """Make the operator of the `APPLIED` fields."""
    basis, in_time = read("basis"), None
    if traits_of(attrs).filters_in_time:
        long_taps = bool(attrs.get("noise_memory", 0))
        in_time = InTime(read("taps"), long_taps, read("mode_kind"), read("area_mean_period"))
    return Operator(
        mean=read("time_mean"),
        filters=read("filters"),
        basis=np.nan_to_num(basis) if np.isnan(basis).any() else basis,
        gap_patterns=read("gap_patterns"),
        gap_precision=read("gap_precision"),
        in_time=in_time,
    )
