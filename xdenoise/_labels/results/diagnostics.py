"""Gather the fits of all labels into the diagnostics Dataset, which is also the saved format."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xdenoise._labels import names
from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.results.storable import plain_coords, without_empty_dims
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.fit import Fit
from xdenoise._version import __version__

FORMAT = 1
"""A fit gets a higher one only if a release that reads this one would misapply it."""
NEWEST_FORMAT = 2
"""Of `smooth` with a `noise_memory`, whose taps follow another rule at gaps and at the ends."""
SPACE = "..."
"""Stands for the user's space dimensions."""


@dataclass(frozen=True)
class _Field:
    """One variable of the diagnostics."""

    dims: tuple[str, ...]
    long_name: str
    take: Callable[[Fit], ArrayLike]
    padding: float = np.nan
    """For a label with fewer entries than another, or with no fit."""


def _masked(fit: Fit, patterns: Any) -> Any:
    """Blank the cells without data, so that a map shows the mask."""
    patterns[:, np.isnan(fit.mean)] = np.nan
    return patterns


_FIELDS = {
    "eigenvalues": _Field(
        ("component",), "spectrum that the rank is read from", lambda f: f.estimate.eigenvalues
    ),
    "signal_rank": _Field((), "number of signal modes", lambda f: len(f.basis), 0),
    "noise_rank": _Field((), "number of noise modes", lambda f: len(f.noise_basis), 0),
    "rank_p_value": _Field(
        ("tested_rank",),
        "p-value of the test that the rank suffices",
        lambda f: f.estimate.p_values,
    ),
    "time_mean": _Field((SPACE,), "mean over time", lambda f: f.mean),
    "basis": _Field(("mode", SPACE), "signal patterns", lambda f: _masked(f, f.basis), 0.0),
    "filters": _Field(
        ("mode", SPACE), "filters from anomalies to factors", lambda f: f.filters, 0.0
    ),
    "noise_basis": _Field(
        ("noise_mode", SPACE), "noise patterns", lambda f: _masked(f, f.noise_basis), 0.0
    ),
    "noise_eigenvalues": _Field(
        ("noise_mode",), "variance of the noise factors", lambda f: f.estimate.noise.variances, 0.0
    ),
    "signal_fraction": _Field((), "signal's share of the variance", lambda f: f.signal_fraction),
    "local_signal_fraction": _Field(
        (SPACE,), "signal's share of each cell's variance", lambda f: f.local_signal_fraction
    ),
    "valid_fraction": _Field((SPACE,), "share of steps with data", lambda f: f.valid_fraction),
    "noise_std": _Field((SPACE,), "standard deviation of the noise", lambda f: f.noise_std),
    "removed_autocorrelation": _Field(
        ("lag",),
        "autocorrelation of what was removed",
        lambda f: f.estimate.checks.removed_autocorrelation,
    ),
    "whiteness_p_value": _Field(
        (),
        "p-value of the test that what was removed is white noise",
        lambda f: f.estimate.checks.whiteness_p_value,
    ),
    "removed_holds_signal": _Field(
        (),
        "whether what was removed clearly holds signal",
        lambda f: f.estimate.checks.holds_signal,
        False,
    ),
    "mode_autocorrelation": _Field(
        ("mode", "lag"),
        "autocorrelation of the factors",
        lambda f: f.estimate.checks.mode_autocorrelation,
    ),
    "mode_time_scale": _Field(
        ("mode",),
        "time scale of the factors, in steps",
        lambda f: f.estimate.checks.mode_time_scale,
    ),
    "gap_patterns": _Field(
        ("gap_mode", SPACE), "patterns that fill gaps", lambda f: f.gap_model.patterns, 0.0
    ),
    "gap_precision": _Field(
        (SPACE,), "weight of each cell in filling gaps", lambda f: f.gap_model.precision, 0.0
    ),
}
_TAPS = _Field(
    ("mode", "tap_distance"),
    "weight of the steps at each distance, before and after",
    lambda f: np.empty((0, 1)) if f.estimate.taps is None else f.estimate.taps,
    0.0,
)
_NOISE_FILTERS = _Field(("noise_mode", SPACE), "", lambda f: f.noise_filters, 0.0)
_NUMBERED = {
    "mode": (1, "signal mode"),
    "noise_mode": (1, "noise mode"),
    "gap_mode": (1, "mode of the model that fills gaps"),
    "component": (1, "component"),
    "tested_rank": (0, "rank under test"),
    "lag": (1, "lag, in steps"),
    "tap_distance": (0, "distance, in steps"),
}
_SERIES = {
    "factors": ("mode", "denoised factors"),
    "noise_factors": ("noise_mode", "noise factors"),
}
VARIABLES = frozenset({*_FIELDS, *_SERIES, "taps"})


def _gather(record: Record, fits: Sequence[Fit | None], field: _Field) -> xr.Variable:
    """Stack one field over the labels, padded to the longest."""
    stack, over_space = record.stack, SPACE in field.dims
    parts = [None if fit is None else np.asarray(field.take(fit)) for fit in fits]
    smallest = [{SPACE: stack.n_cells, "tap_distance": 1}.get(dim, 0) for dim in field.dims]
    shape = np.max([smallest, *(part.shape for part in parts if part is not None)], 0).astype(int)
    if len(parts) == 1 and parts[0] is not None:
        values = parts[0]
    else:
        values = np.full((len(fits), *shape), field.padding)
        for at, part in enumerate(parts):
            if part is not None:
                values[at : at + 1][:, *(slice(size) for size in part.shape)] = part
    renamed = names.renaming(record.array, field.dims)
    own = [names.own_name(renamed, dim) for dim in field.dims if dim != SPACE]
    return xr.Variable(
        (*record.labels, *own, *(record.space if over_space else ())),
        values.reshape(
            (*stack.label_shape, *shape[: len(own)], *(stack.space_shape if over_space else ()))
        ),
        {"long_name": field.long_name},
    )


def noise_filters(record: Record, fits: Sequence[Fit | None]) -> Any:
    """Return the filters of the noise factors, which a saved fit does not need."""
    return _gather(record, fits, _NOISE_FILTERS).data


def format_of(settings: Mapping[str, Any]) -> int:
    """Return the oldest format whose readers apply a fit with these settings correctly."""
    long_taps = settings.get("noise_memory") and traits_of(settings).filters_in_time
    return NEWEST_FORMAT if long_taps else FORMAT


def build(record: Record, fits: Sequence[Fit | None], settings: dict[str, Any]) -> xr.Dataset:
    """Return all the diagnostics but the series, which come from applying them."""
    fields = _FIELDS | ({"taps": _TAPS} if traits_of(settings).filters_in_time else {})
    variables = {name: _gather(record, fits, field) for name, field in fields.items()}
    attrs = settings | {
        "dim": record.dim,
        "space": json.dumps(record.space),
        "solver": ", ".join(sorted({fit.solver for fit in fits if fit})) or "none",
        "xdenoise_version": __version__,
        "xdenoise_format": format_of(settings),
    }
    attrs |= names.renaming(record.array, (*fields, *_NUMBERED, *_SERIES))
    own = partial(names.own_name, attrs)
    if record.array.name is not None:
        attrs["variable"] = str(record.array.name)
    if record.units is not None:
        scale = {k: v for k, v in record.array.attrs.items() if k == "units_metadata"}
        variables["time_mean"].attrs |= {"units": record.units} | scale
        variables["noise_std"].attrs |= difference_attrs(record.units)

    # A label with a constant record has no lags; make its fields agree with the others'.
    n_lags = variables["removed_autocorrelation"].sizes[own("lag")]
    modes = variables["mode_autocorrelation"]
    variables["mode_autocorrelation"] = modes.pad(
        {own("lag"): (0, n_lags - modes.sizes[own("lag")])}, keep_attrs=True
    )
    sizes = {dim: size for variable in variables.values() for dim, size in variable.sizes.items()}
    numbered = {
        own(dim): (own(dim), np.arange(first, first + sizes[own(dim)]), {"long_name": long_name})
        for dim, (first, long_name) in _NUMBERED.items()
        if own(dim) in sizes
    }
    dim, lags, about = numbered[own("lag")]
    numbered[dim] = (dim, lags + settings.get("noise_memory", 0), about)
    dataset = xr.Dataset({own(name): one for name, one in variables.items()}, numbered, attrs)
    tested = ~np.isnan(variables["rank_p_value"].values).all(tuple(range(len(record.labels))))
    dataset = dataset.isel({own("tested_rank"): tested})
    return dataset.assign_coords(
        plain_coords(record.array, {*dataset.variables, *map(own, _SERIES)})
    )


def with_series(record: Record, dataset: xr.Dataset, series: tuple[Any, Any]) -> xr.Dataset:
    """Add the factors and the noise factors."""
    in_data_units = not (dataset.attrs["standardize"] or dataset.attrs["weighted"])
    units = difference_attrs(record.units) if in_data_units else {}
    own, added = partial(names.own_name, dataset.attrs), {}
    for (name, (mode, long_name)), values in zip(_SERIES.items(), series, strict=True):
        if not values.size:
            values = np.empty(values.shape, values.dtype)  # no writer takes an empty dask array
        elif record.stack.lazy:
            values = values.rechunk(values.chunksize)  # Zarr takes only chunks of equal length
        dims = (*record.labels, record.dim, own(mode))
        added[own(name)] = (dims, values, {"long_name": long_name} | units)
    paddings = {own(name): field.padding for name, field in (_FIELDS | {"taps": _TAPS}).items()}
    firsts = {own(dim): first for dim, (first, _) in _NUMBERED.items()}
    firsts[own("lag")] += dataset.attrs.get("noise_memory", 0)
    return without_empty_dims(dataset.assign(added), paddings | firsts)
