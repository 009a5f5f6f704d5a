"""Label a forecast as its input is labelled, with time stamps that continue the input's."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._forecasting import stamps
from xdenoise._forecasting.reading import Projection
from xdenoise._forecasting.var import Array
from xdenoise._labels.messages import warn
from xdenoise._labels.names import free_name

_OF_THE_PAST = {"bounds", "climatology", "actual_range", "valid_range", "valid_min", "valid_max"}
"""Attributes of time that later stamps would contradict."""
_OF_THE_SHAPE = {"chunks", "chunksizes", "original_shape", "preferred_chunks", "shards"}
"""Encodings that do not fit an array of another length."""


def label(projection: Projection, values: Array, quantiles: Array | None) -> xr.DataArray:
    """Label `values`, which lie over the labels, the quantiles, the steps and the flat cells."""
    array, dim, steps = projection.data.array, projection.fit.dim, values.shape[-2]
    template = array.drop_vars([name for name, coord in array.coords.items() if dim in coord.dims])
    template = template.isel({dim: np.zeros(steps, int)})
    if (later := _later_stamps(projection, steps)) is not None:
        attrs = {key: item for key, item in array[dim].attrs.items() if key not in _OF_THE_PAST}
        template = template.assign_coords({dim: (dim, later, attrs)})
        # Keep the epoch, but no narrow type that later stamps might overflow.
        old = array[dim].encoding
        encoding = {key: old[key] for key in ("units", "calendar") if key in old}
        if encoding and np.dtype(old.get("dtype", int)).kind == "f":
            encoding["dtype"] = np.dtype(float)
        template[dim].encoding = encoding
    if quantiles is not None:
        name = free_name("quantile", array.dims)
        template = template.drop_vars(name, errors="ignore").expand_dims({name: quantiles})
    stale = _OF_THE_SHAPE | {"coordinates"}
    template.encoding = {key: item for key, item in array.encoding.items() if key not in stale}
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind == "f" else float
    return projection.like(template, values.astype(dtype, copy=False))


def _later_stamps(projection: Projection, steps: int) -> Any:
    dim, own, fitted = projection.fit.dim, projection.data.stamps, projection.fit.stamps
    if own is None:
        return None
    spacing = stamps.infer(own)
    if fitted is not None and len(fitted) > len(own) and type(fitted[0]) is type(own[0]):
        # A few new steps cannot tell days from business days, and one has no spacing at all.
        known = stamps.infer(fitted)
        if known and (share := known.explains(own)) >= 0.5:
            spacing = replace(known, share=min(known.share, share))
        elif known and spacing:
            warn(
                f"The spacing of {dim!r} is {spacing.name} in the data and {known.name} in the "
                "fit, whose forecasts hold only for its own. Resample the data, or fit again."
            )
    later = spacing.following(own, steps) if spacing else None
    remedy = f"Set them with .assign_coords({dim}=...)"
    if spacing is None or later is None:
        warn(
            f"Cannot infer the step of {dim!r} from its stamps, which end in {own[-1]}, so the "
            f"forecast has no stamps. {remedy}, or put the record on a regular axis first."
        )
    elif spacing.share < 1:
        warn(
            f"{dim!r} is not evenly spaced. The forecast's stamps go by {spacing.name}, as "
            f"{min(spacing.share, 0.99):.0%} of the recent ones do. {remedy} if that is wrong."
        )
    return later
