"""The diagnostics of `screen`, which are also its saved fit."""

from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels import flags
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE, Axis, Field, Schema, Series
from xdenoise._labels.schema import Units as InUnits
from xdenoise._math.types import Index
from xdenoise._models.screen.types import Habits, Neighbours, Norms, Scales, Units

_NONE = np.int32(-1)
_PARTS: dict[str, Any] = {
    "units": Units,
    "habits": Habits,
    "neighbours": Neighbours,
    "scales": Scales,
}
"""The members of `Norms`. Their own members are saved under their own names."""


def _field(path: str, long_name: str, axis: str | None = None, units: InUnits = None) -> Field:
    dims = (SPACE,) if axis is None else (axis, SPACE)
    padding: Any = _NONE if path == "neighbours.cells" else np.nan
    return Field(dims, long_name, attrgetter(f"norms.{path}"), padding, units)


_NORMS: dict[str, tuple[Any, ...]] = {
    "centre": ("units.centre", "median of the good values", None, "data"),
    "scale": ("units.scale", "spread of the good values: the unit of a score", None, "difference"),
    "bend": ("units.bend", "how logarithmic the scores are"),
    "usual_range": ("habits.usual_range", "1st and 99th percentile", "side", "data"),
    "usual_run": ("habits.usual_run", "most steps for which a value is ordinarily held"),
    "resting_value": ("habits.rests", "value at which the cell may rest", "rest", "data"),
    "neighbour_id": ("neighbours.cells", "cell_id of a neighbour, or -1", "neighbour"),
    "neighbour_slope": ("neighbours.slope", "slope on a neighbour's score", "neighbour"),
    "neighbour_intercept": ("neighbours.intercept", "intercept of that line", "neighbour"),
    "coupling": ("scales.coupling", "share of the prediction's change that the cell follows"),
    "jump_scale": ("scales.jump", "standard deviation of the rest of the score's change"),
    "lone_jump_scale": ("scales.lone_jump", "standard deviation of the score's whole change"),
    "residual_scale": ("scales.spread", "standard deviation of the residual", "side"),
    "slow_residual_scale": ("scales.slow_spread", "that of the residual's running mean", "side"),
    "farthest": ("scales.farthest", "reach of the good residuals, in residual_scale", "side"),
    "roughness": ("scales.roughness", "zigzag of the score in a restless spell", "spell"),
}
SCHEMA = Schema(
    fields={
        "cell_id": Field(
            (SPACE,),
            "position of the cell in the fit",
            lambda fit: np.arange(len(fit.norms.units.centre)),
            _NONE,  # type: ignore[arg-type]
        ),
        **{name: _field(*spec) for name, spec in _NORMS.items()},
    },
    reference="centre",
    axes={
        "side": Axis("1 for below, 2 for above", least=2),
        "rest": Axis("1 for the lowest, 2 for one in between, 3 for the highest", least=3),
        "neighbour": Axis("one of the most similar cells", least=7),
        "spell": Axis("1 for a short spell, 2 for a long one", least=2),
    },
    series={
        "flag": flags.SERIES,
        "departure": Series((SPACE,), "a bad value less the expected one", "difference"),
    },
    format=3,
)


def to_norms(record: Record, saved: xr.Dataset) -> NDArray[np.object_]:
    """Return the norms of each label, with the cells in the record's order."""
    arrays = {name: SCHEMA.read(record, saved, name) for name in SCHEMA.fields}
    norms = np.empty(record.stack.label_shape, object)
    for label in np.ndindex(norms.shape):
        own = {}
        for name, values in arrays.items():
            axes = values[label].shape[: -len(record.space)]
            own[name] = values[label].reshape(*axes, record.stack.n_cells)
        own["neighbour_id"] = _positions(own["neighbour_id"], own["cell_id"])
        by_path = {path: own[name] for name, (path, *_) in _NORMS.items()}
        parts = {
            part: kind(*(by_path[f"{part}.{each.name}"] for each in fields(kind)))
            for part, kind in _PARTS.items()
        }
        norms[label] = Norms(**parts)
    return norms


def _positions(wanted: Index, ids: Index) -> Index:
    """Return where each wanted id is among `ids`, or -1."""
    places = np.full(max(wanted.max(), ids.max()) + 2, -1)
    places[ids] = np.arange(len(ids))
    places[-1] = -1
    return places[wanted]
