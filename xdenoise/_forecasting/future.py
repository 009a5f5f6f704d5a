"""Label a forecast as its input is labelled, with time stamps that continue the input's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._forecasting import stamps
from xdenoise._forecasting.factors import Matched, time_stamps
from xdenoise._forecasting.var import Array
from xdenoise._labels.results.advice import warn
from xdenoise._labels.results.output import like_input

_OF_THE_PAST = {"bounds", "climatology", "actual_range", "valid_range", "valid_min", "valid_max"}
_OF_THE_SHAPE = {"chunks", "chunksizes", "coordinates", "original_shape", "preferred_chunks"}


def label(matched: Matched, values: Array, quantiles: Array | None) -> xr.DataArray:
    """Label `values`, which lie over the labels, the quantiles, the steps and the flat cells."""
    record, steps = matched.record, values.shape[-2]
    array, dim = record.array, record.dim
    template = array.drop_vars([name for name, coord in array.coords.items() if dim in coord.dims])
    template = template.isel({dim: np.zeros(steps, int)})
    if (later := _later_stamps(matched, steps)) is not None:
        attrs = {key: item for key, item in array[dim].attrs.items() if key not in _OF_THE_PAST}
        template = template.assign_coords({dim: (dim, later, attrs)})
        template[dim].encoding = _time_encoding(array[dim].encoding)
    if quantiles is not None:
        template = template.drop_vars("quantile", errors="ignore").expand_dims(quantile=quantiles)
        record = replace(record, labels=(*record.labels, "quantile"))
    template.encoding = {
        key: item for key, item in array.encoding.items() if key not in _OF_THE_SHAPE | {"shards"}
    }
    values = values.reshape([template.sizes[key] for key in (*record.labels, dim, *record.space)])
    dtype = array.dtype.newbyteorder("=") if array.dtype.kind == "f" else float
    return like_input(replace(record, array=template), values.astype(dtype, copy=False))


def _time_encoding(encoding: Mapping[Any, Any]) -> dict[Any, Any]:
    """Keep the epoch, but no narrow type that later stamps might overflow."""
    kept = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
    if kept and np.dtype(encoding.get("dtype", int)).kind == "f":
        kept["dtype"] = np.dtype(float)
    return kept


def _later_stamps(matched: Matched, steps: int) -> Any:
    dim = matched.record.dim
    own = time_stamps(matched.record.array, dim)
    if own is None:
        return None
    pairs = stamps.recent_pairs(own)
    rule = stamps.infer(pairs, own.dtype)
    fitted = time_stamps(matched.fit, dim)
    if fitted is not None and len(fitted) > len(own) and type(fitted[0]) is type(own[0]):
        # A few new steps cannot tell days from business days, and one has no spacing at all.
        known = stamps.infer(stamps.recent_pairs(fitted), fitted.dtype)
        if known and (not pairs or (share := known.explains(pairs)) >= 0.5):
            rule = replace(known, share=min(known.share, share if pairs else 1))
        elif known and rule:
            warn(
                f"{dim!r} goes by {rule.name} in the data and by {known.name} in the fit, whose "
                "VAR does not hold for another spacing. Resample the data, or fit them anew."
            )
    later = stamps.following(own, rule, steps) if rule else None
    remedy = f"Set them with .assign_coords({dim}=...)"
    if rule is None or later is None:
        warn(
            f"Cannot infer the step of {dim!r} from its stamps, which end in {own[-1]}, so the "
            f"forecast has no stamps. {remedy}, or put the record on a regular axis first."
        )
    elif rule.share < 1:
        warn(
            f"{dim!r} is not evenly spaced. The forecast's stamps go by {rule.name}, as "
            f"{min(rule.share, 0.99):.0%} of the recent ones do. {remedy} if that is wrong."
        )
    return later
