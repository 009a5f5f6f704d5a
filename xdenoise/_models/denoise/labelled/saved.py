"""The diagnostics of a denoiser, which are also its saved form."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels import names
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series, Units, gather
from xdenoise._models.denoise.apply.operator import Operator
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.fit import Fit

REFERENCE = "time_mean"
_LONG_TAPS_FORMAT = 2
"""Of a filter in time with a `noise_memory`, whose taps differ at gaps and at the ends."""


def _masked(fit: Fit, patterns: Any) -> Any:
    """Blank the cells without data, so that a map shows the mask."""
    patterns[:, np.isnan(fit.mean)] = np.nan
    return patterns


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
        lambda f: f.estimate.checks.holds_signal,
        False,
    ),
    "mode_autocorrelation": Field(
        ("mode", "lag"),
        "autocorrelation of the factors",
        lambda f: f.estimate.checks.mode_autocorrelation,
    ),
    "mode_time_scale": Field(
        ("mode",),
        "time scale of the factors, in steps",
        lambda f: f.estimate.checks.mode_time_scale,
    ),
    "gap_patterns": Field(
        ("gap_mode", SPACE), "patterns that fill gaps", lambda f: f.gap_model.patterns, 0.0
    ),
    "gap_precision": Field(
        (SPACE,), "weight of each cell in filling gaps", lambda f: f.gap_model.precision, 0.0
    ),
}
_TAPS = Field(
    ("mode", "tap_distance"),
    "weight of the steps at each distance, before and after",
    lambda f: np.empty((0, 1)) if f.estimate.taps is None else f.estimate.taps,
    0.0,
)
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
        fields=_FIELDS | {"taps": _TAPS},
        axes=axes | {"tap_distance": Axis("distance, in steps", first=0, least=1)},
        format=_LONG_TAPS_FORMAT if noise_memory else 1,
    )


def build(record: Record, fits: Sequence[Fit | None], settings: dict[str, Any]) -> xr.Dataset:
    """Return all the diagnostics but the series, with only the ranks that were tested."""
    solvers = ", ".join(sorted({fit.solver for fit in fits if fit})) or "none"
    saved = schema(settings).build(record, fits, settings | {"solver": solvers})
    own = partial(names.own_name, saved.attrs)
    untested = np.isnan(saved.variables[own("rank_p_value")].values)
    return saved.isel({own("tested_rank"): ~untested.all(tuple(range(len(record.labels))))})


def noise_filters(record: Record, fits: Sequence[Fit | None]) -> Any:
    """Return the filters of the noise factors, which a saved fit does not need."""
    return gather(record, fits, _NOISE_FILTERS)


def to_operator(record: Record, saved: xr.Dataset) -> Operator:
    """Arrange a fit whose cells are in the record's order as the kernels take it."""
    saves = schema(saved.attrs)
    read = partial(saves.read, record, saved)
    basis = read("basis")
    return Operator(
        mean=read("time_mean"),
        filters=read("filters"),
        basis=np.nan_to_num(basis) if np.isnan(basis).any() else basis,
        gap_patterns=read("gap_patterns"),
        gap_precision=read("gap_precision"),
        taps=read("taps") if "taps" in saves.fields else None,
        long_taps=bool(saved.attrs.get("noise_memory", 0)),
    )
