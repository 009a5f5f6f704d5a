"""The diagnostics of `fill` and `despike`, which are also the saved form of their model."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xdenoise._labels import names
from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.results.diagnostics import FORMAT
from xdenoise._labels.results.storable import plain_coords
from xdenoise._labels.saved import require_dimensions
from xdenoise._models.repair.blocks.fit import RepairFit
from xdenoise._models.repair.process import autoregression, scaling
from xdenoise._models.repair.process.types import Model, Process
from xdenoise._version import __version__

_SPACE = "..."


@dataclass(frozen=True)
class _Field:
    """One variable of the diagnostics."""

    dims: tuple[str, ...]
    long_name: str
    take: Callable[[RepairFit], ArrayLike]
    padding: float = 0.0
    """For a label with fewer entries than another, or with no fit."""


def _spread(fit: RepairFit, values: Any) -> Any:
    """Put values of the cells that vary among all the cells."""
    spread = np.zeros((*values.shape[:-1], len(fit.model.scale)))
    spread[..., fit.model.scale > 0] = values
    return spread


def _level(model: Model) -> Any:
    return np.where(model.scale > 0, scaling.transform(model.centre, 1 / model.power), model.centre)


_FIELDS = {
    "valid_fraction": _Field(
        (_SPACE,), "share of steps with data", lambda f: f.valid_fraction, np.nan
    ),
    "validation_error": _Field(
        (), "RMS error on values that were hidden as a test", lambda f: f.hidden_error, np.nan
    ),
    "model_level": _Field((_SPACE,), "usual value", lambda f: _level(f.model), np.nan),
    "model_scale": _Field((_SPACE,), "unit of the anomalies", lambda f: f.model.scale),
    "model_power": _Field((), "power that the values are raised to", lambda f: f.model.power, 1.0),
    "model_patterns": _Field(
        ("mode", _SPACE), "shared patterns", lambda f: _spread(f, f.model.process.patterns)
    ),
    "model_mode_memory": _Field(
        ("lag", "mode", "earlier_mode"),
        "partial autocorrelation of the scores",
        lambda f: f.model.process.mode_partials,
    ),
    "model_residual_std": _Field(
        (_SPACE,),
        "standard deviation of what the patterns leave",
        lambda f: _spread(f, f.model.process.residual_std),
    ),
    "model_residual_memory": _Field(
        ("lag", _SPACE),
        "partial autocorrelation of what the patterns leave",
        lambda f: _spread(f, f.model.process.cell_partials),
    ),
    "model_error_factors": _Field(
        ("gap_kind",), "calibration of the standard errors", lambda f: f.model.error_factors, 1.0
    ),
    "model_non_negative": _Field(
        (), "1 if estimates are kept from falling below zero", lambda f: f.model.non_negative
    ),
}
MODEL = [name for name in _FIELDS if name.startswith("model_")]
_NUMBERED = {
    "mode": "shared mode",
    "earlier_mode": "shared mode at the earlier step",
    "lag": "lag, in steps",
    "gap_kind": "short, long and very long gaps; then the same in empty steps",
}
_SERIES = {
    "standard_error": "standard error of the estimated values",
    "is_spike": "whether the value was replaced as a spike",
}
_RANGE = ("lowest_estimate", "highest_estimate")
"""The attributes that keep the declared valid range, where there is one."""


def build(record: Record, fits: Sequence[RepairFit | None], settings: dict[str, Any]) -> xr.Dataset:
    """Return all the diagnostics but the series, which come from applying them."""
    attrs = settings | {
        "dim": record.dim,
        "space": json.dumps(record.space),
        "xdenoise_version": __version__,
        "xdenoise_format": FORMAT,
    }
    attrs |= names.renaming(record.array, (*_FIELDS, *_NUMBERED, *_SERIES))
    limits = zip(_RANGE, valid_range(record.array), strict=True)
    attrs |= {name: limit for name, limit in limits if np.isfinite(limit)}
    if record.array.name is not None:
        attrs["variable"] = str(record.array.name)
    own, stack = partial(names.own_name, attrs), record.stack

    taken = {
        name: [None if fit is None else np.asarray(field.take(fit)) for fit in fits]
        for name, field in _FIELDS.items()
    }
    sizes = dict.fromkeys(_NUMBERED, 1) | {_SPACE: stack.n_cells}  # classic NetCDF has no size 0
    for name, parts in taken.items():
        for shape in (part.shape for part in parts if part is not None):
            sizes |= {d: max(sizes[d], n) for d, n in zip(_FIELDS[name].dims, shape, strict=True)}
    variables = {}
    for name, field in _FIELDS.items():
        values = np.full((len(fits), *(sizes[dim] for dim in field.dims)), field.padding)
        for at, part in enumerate(taken.pop(name)):
            if part is not None:
                values[at : at + 1][:, *(slice(size) for size in part.shape)] = part
        dims = (*record.labels, *_dims(record, attrs, field))
        inner = [sizes[dim] for dim in field.dims if dim != _SPACE]
        shape = (*stack.label_shape, *inner, *(stack.space_shape if _SPACE in field.dims else ()))
        variables[own(name)] = xr.Variable(
            dims, values.reshape(shape), {"long_name": field.long_name}
        )
    if record.units is not None:
        variables[own("model_level")].attrs["units"] = record.units
        variables[own("validation_error")].attrs |= difference_attrs(record.units)
    numbered = {
        own(dim): (own(dim), np.arange(1, sizes[dim] + 1), {"long_name": long_name})
        for dim, long_name in _NUMBERED.items()
    }
    coords = plain_coords(record.array, {*variables, *numbered, *map(own, _SERIES)})
    return xr.Dataset(variables, numbered, attrs).assign_coords(coords)


def _dims(record: Record, attrs: Any, field: _Field) -> list[str]:
    inner = [names.own_name(attrs, dim) for dim in field.dims if dim != _SPACE]
    return [*inner, *(record.space if _SPACE in field.dims else ())]


def with_series(record: Record, dataset: xr.Dataset, **series: Any) -> xr.Dataset:
    """Add the standard errors or the spikes, given as the record's stack is laid out."""
    added = {}
    for name, values in series.items():
        if record.stack.lazy:
            values = values.rechunk(values.chunksize)  # Zarr takes only chunks of equal length
        attrs = {"long_name": _SERIES[name]}
        attrs |= difference_attrs(record.units) if name == "standard_error" else {}
        variable = xr.Variable((*record.labels, record.dim, *record.space), values, attrs)
        added[names.own_name(dataset.attrs, name)] = variable.transpose(*record.array.dims)
    return dataset.assign(added)


def to_models(record: Record, fit: xr.Dataset) -> NDArray[np.object_]:
    """Return a model for each of the record's labels, from a fit whose cells are in its order."""
    fitted = fit[names.own_name(fit.attrs, "model_power")].dims
    labels = [dim for dim in record.labels if dim in fitted]
    arrays = {}
    for name in MODEL:
        dims = _dims(record, fit.attrs, _FIELDS[name])
        variable = fit.variables[names.own_name(fit.attrs, name)]
        require_dimensions(variable, dims)
        values = variable.compute().transpose(*labels, *dims).values
        if _SPACE in _FIELDS[name].dims:
            values = values.reshape(*values.shape[: -len(record.space)], -1)
        arrays[name.removeprefix("model_")] = values
    low, high = valid_range(record.array)
    low, high = max(low, fit.attrs.get(_RANGE[0], low)), min(high, fit.attrs.get(_RANGE[1], high))

    models = np.empty([record.array.sizes[dim] for dim in labels], object)
    for label in np.ndindex(models.shape):
        models[label] = _model({name: each[label] for name, each in arrays.items()}, (low, high))
    # A label that the fit lacks shares the one fit.
    models = models[*(slice(None) if dim in labels else None for dim in record.labels), ...]
    return np.broadcast_to(models, record.stack.label_shape)


def _model(saved: dict[str, Any], limits: tuple[float, float]) -> Model | None:
    """Read one label's model, without its padding."""
    level, power, varies = saved["level"], float(saved["power"]), saved["scale"] > 0
    if np.isnan(level).all():
        return None
    rank = np.count_nonzero(saved["patterns"].any(axis=1))
    cells = slice(None) if varies.all() else varies
    process = Process(
        patterns=saved["patterns"][:rank, cells],
        residual_std=saved["residual_std"][cells],
        cell_partials=autoregression.without_padding(saved["residual_memory"][:, cells]),
        mode_partials=autoregression.without_padding(saved["mode_memory"][:, :rank, :rank]),
    )
    centre = np.where(varies, scaling.transform(level, power), level)
    factors, non_negative = saved["error_factors"], bool(saved["non_negative"])
    return Model(process, power, centre, saved["scale"], factors, non_negative, limits)
