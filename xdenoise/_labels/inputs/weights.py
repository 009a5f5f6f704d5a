"""Check the user's weights, and give one to each cell."""

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import decoded, magnitude
from xdenoise._labels.inputs.matching import align
from xdenoise._labels.inputs.record import Record
from xdenoise._math.types import Array

_ROUNDING = 1e-7
"""Of the largest weight. In float32, the cosine of 90 degrees is -4e-8."""


def cell_weights(weights: xr.DataArray | None, record: Record) -> Array | None:
    """Return the weights over the flattened cells. NaN is checked once the mask is known."""
    if weights is None:
        return None
    if not isinstance(weights, xr.DataArray) or weights.dtype.kind not in "fiub":
        raise TypeError(
            f"weights must be a DataArray of real numbers over {record.space}, such as "
            f"np.cos(np.deg2rad(da.lat)); got {type(weights).__name__}."
        )
    if foreign := [dim for dim in weights.dims if dim not in record.space]:
        raise ValueError(
            f"weights has the dimension {foreign[0]!r}, which is not among the space dimensions "
            f"{record.space} of {record.stack.name}. Select it away, or name it in space."
        )
    weights = align(record.array, weights, weights.dims, record.space, "weights")
    weights = decoded(weights.copy(deep=False, data=magnitude(weights.data)[0]))
    values = np.array(weights.data, dtype=float)
    values[(values < 0) & (values > -_ROUNDING * np.fmax.reduce(values, None))] = 0
    if (bad := values[(values < 0) | np.isinf(values)]).size:
        raise ValueError(
            f"weights must be finite and not negative, got {bad[0]:g}. For area weights, convert "
            "degrees first: np.cos(np.deg2rad(da.lat))."
        )
    if not (values > 0).any():
        raise ValueError("weights is zero or NaN everywhere. Give some cells a positive weight.")
    sizes = dict(zip(record.space, record.stack.space_shape, strict=True))
    return xr.Variable(weights.dims, values).set_dims(sizes).values.ravel()
