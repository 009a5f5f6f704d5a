"""Read the models of a saved fit. One of the first format lacks many fields."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.bounds import Limits, given_bounds
from xdenoise._labels.cf.values import valid_range
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE
from xdenoise._math.types import Mask
from xdenoise._models.repair.labelled.saved import RANGE, schema
from xdenoise._models.repair.prediction import scaling
from xdenoise._models.repair.prediction.mean import Basis, Mean
from xdenoise._models.repair.prediction.neighbours import Neighbours
from xdenoise._models.repair.prediction.types import Calibration, Predictor, Repairer
from xdenoise._models.repair.process.autoregression import without_padding
from xdenoise._models.repair.process.types import Process

_FIRST_FORMAT = {
    *("level", "scale", "power", "patterns", "mode_memory", "residual_std", "residual_memory"),
    *("error_factors", "non_negative"),
}


def repairers(record: Record, saved: xr.Dataset) -> NDArray[np.object_]:
    """Return one for each of the record's labels, from a fit whose cells are in its order."""
    fields, arrays = schema(saved.attrs), {}
    first_format = int(saved.attrs["xdenoise_format"]) < fields.format
    for name, field in fields.fields.items():
        prefix, _, part = name.partition("_")
        if prefix in ("model", "guided") and (part in _FIRST_FORMAT or not first_format):
            values = fields.read(record, saved, name)
            if SPACE in field.dims:
                values = values.reshape(*values.shape[: -len(record.space)], record.stack.n_cells)
            arrays[prefix, part] = values

    (low, high), attrs = valid_range(record.array), saved.attrs
    declared = max(low, attrs.get(RANGE[0], low)), min(high, attrs.get(RANGE[1], high))
    result = np.empty(record.stack.label_shape, object)
    for label in np.ndindex(result.shape):
        plain, guided = (
            {part: each[label] for (prefix, part), each in arrays.items() if prefix == wanted}
            for wanted in ("model", "guided")
        )
        result[label] = _repairer(plain, guided, given_bounds(attrs) or declared)
    return result


def _repairer(plain: dict[str, Any], guided: dict[str, Any], bounds: Limits) -> Repairer:
    varies = plain["scale"] > 0
    natural = plain.get("limits", [0 if plain["non_negative"] else -np.inf, np.inf])
    low, high = scaling.UNLIMITED if np.isnan(natural).any() else natural
    return Repairer(
        varies,
        constants=np.where(varies, np.nan, plain["level"]),
        constant_errors=plain.get("constant_error", np.zeros(len(varies))),
        plain=_predictor(plain, varies) if varies.any() else None,
        guided=_predictor(guided, varies) if np.any(guided.get("scale", 0)) else None,
        natural=(float(low), float(high)),
        bounds=bounds,
    )


def _predictor(saved: dict[str, Any], varies: Mask) -> Predictor:
    """Read one label's parts, without their padding."""
    cells, power = slice(None) if varies.all() else varies, float(saved["power"])
    rank = np.count_nonzero(saved["patterns"].any(axis=1))
    process = Process(
        patterns=saved["patterns"][:rank, cells],
        residual_std=saved["residual_std"][cells],
        cell_partials=without_padding(saved["residual_memory"][:, cells]),
        mode_partials=without_padding(saved["mode_memory"][:, :rank, :rank]),
    )
    centre = scaling.transform(saved["level"][cells], power)
    units = scaling.Units(power, centre, saved["scale"][cells])
    if "terms" not in saved:
        zeros, factors = np.zeros(len(centre)), saved["error_factors"]
        calibration = Calibration(factors, spike_factor=max(factors[0], 1))
        mean = Mean(Basis((0, 1), False, np.empty(0)), zeros[None])
        return Predictor(units, mean, process, zeros, zeros, zeros, calibration, first_format=True)

    frequencies = np.trim_zeros(saved["frequencies"])
    basis = Basis(tuple(saved["span"]), True, frequencies)
    classes = ~np.isnan(saved["level_classes"])
    by_level = saved["level_classes"][classes], saved["level_factors"][classes]
    neighbours = None
    if saved["neighbour_shares"].any():
        positions = saved["positions"][:, cells]
        neighbours = Neighbours(positions, saved["neighbour_weights"], saved["neighbour_shares"])
    return Predictor(
        units,
        Mean(basis, saved["terms"][: 1 + 2 * len(frequencies), cells]),
        process,
        saved["least_spike"][cells],
        saved["doubt"][cells],
        saved["unaided_variance"][cells],
        Calibration(
            saved["error_factors"],
            saved["loudness_powers"],
            *by_level,
            float(saved["spike_factor"]),
            saved["draw_shares"],
        ),
        neighbours,
    )
