"""The diagnostics of `fill` and `despike`, which are also the saved form of their model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series
from xdenoise._models.repair.blocks.fit import RepairFit
from xdenoise._models.repair.process import autoregression, scaling
from xdenoise._models.repair.process.types import Model, Process


def _spread(fit: RepairFit, values: Any) -> Any:
    """Put values of the cells that vary among all the cells."""
    spread = np.zeros((*values.shape[:-1], len(fit.model.scale)))
    spread[..., fit.model.scale > 0] = values
    return spread


def _level(model: Model) -> Any:
    return np.where(model.scale > 0, scaling.transform(model.centre, 1 / model.power), model.centre)


_FIELDS = {
    "valid_fraction": Field((SPACE,), "share of steps with data", lambda f: f.valid_fraction),
    "validation_error": Field(
        (),
        "RMS error on values that were hidden as a test",
        lambda f: f.hidden_error,
        units="difference",
    ),
    "model_level": Field((SPACE,), "usual value", lambda f: _level(f.model), units="data"),
    "model_scale": Field((SPACE,), "unit of the anomalies", lambda f: f.model.scale, 0.0),
    "model_power": Field((), "power that the values are raised to", lambda f: f.model.power, 1.0),
    "model_patterns": Field(
        ("mode", SPACE), "shared patterns", lambda f: _spread(f, f.model.process.patterns), 0.0
    ),
    "model_mode_memory": Field(
        ("lag", "mode", "earlier_mode"),
        "partial autocorrelation of the scores",
        lambda f: f.model.process.mode_partials,
        0.0,
    ),
    "model_residual_std": Field(
        (SPACE,),
        "standard deviation of what the patterns leave",
        lambda f: _spread(f, f.model.process.residual_std),
        0.0,
    ),
    "model_residual_memory": Field(
        ("lag", SPACE),
        "partial autocorrelation of what the patterns leave",
        lambda f: _spread(f, f.model.process.cell_partials),
        0.0,
    ),
    "model_error_factors": Field(
        ("gap_kind",), "calibration of the standard errors", lambda f: f.model.error_factors, 1.0
    ),
    "model_non_negative": Field(
        (), "1 if estimates are kept from falling below zero", lambda f: f.model.non_negative, 0.0
    ),
}
SCHEMA = Schema(
    _FIELDS,
    reference="model_level",
    axes={
        "mode": Axis("shared mode"),
        "earlier_mode": Axis("shared mode at the earlier step"),
        "lag": Axis("lag, in steps"),
        "gap_kind": Axis("short, long and very long gaps; then the same in empty steps"),
    },
    series={
        "standard_error": Series((SPACE,), "standard error of the estimated values", "difference"),
        "is_spike": Series((SPACE,), "whether the value was replaced as a spike"),
    },
)
_RANGE = ("lowest_estimate", "highest_estimate")
"""The attributes that keep the declared valid range, where there is one."""


def build(record: Record, fits: Sequence[RepairFit | None], settings: dict[str, Any]) -> xr.Dataset:
    """Return all the diagnostics but the series, which come from applying them."""
    limits = zip(_RANGE, valid_range(record.array), strict=True)
    declared = {name: limit for name, limit in limits if np.isfinite(limit)}
    return SCHEMA.build(record, fits, settings | declared)


def to_models(record: Record, saved: xr.Dataset) -> NDArray[np.object_]:
    """Return a model for each of the record's labels, from a fit whose cells are in its order."""
    arrays = {}
    for name in (name for name in _FIELDS if name.startswith("model_")):
        values = SCHEMA.read(record, saved, name)
        if SPACE in _FIELDS[name].dims:
            values = values.reshape(*values.shape[: -len(record.space)], record.stack.n_cells)
        arrays[name.removeprefix("model_")] = values
    low, high = valid_range(record.array)
    limits = max(low, saved.attrs.get(_RANGE[0], low)), min(high, saved.attrs.get(_RANGE[1], high))
    models = np.empty(record.stack.label_shape, object)
    for label in np.ndindex(models.shape):
        models[label] = _model({name: each[label] for name, each in arrays.items()}, limits)
    return models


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
