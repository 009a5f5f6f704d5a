"""The diagnostics of a tiled fit, which are also its saved form.

Tiles differ in their cells and their ranks, so their fits are stored as CF's contiguous ragged
arrays are: each field `x` of the denoiser as one flat `tile_x`, tile after tile, beside each tile's
lengths along the field's dimensions. A tile names its cells by their `cell_number`, so the saved
fit holds in any order of the cells.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.inputs.record import Record
from xdenoise._labels.schema import SPACE, Axis, Field, Schema
from xdenoise._math.types import Array
from xdenoise._models.denoise.labelled import saved as denoisers
from xdenoise._models.denoise.slow.losses import Losses
from xdenoise._models.tiled.labelled.denoising import KEPT, Part, TileFit
from xdenoise._models.tiled.labelled.fitting import Fits
from xdenoise._models.tiled.removed import Removed

_FORMAT = 3


@dataclass(frozen=True)
class Fit:
    """A tiled panel."""

    fits: Fits
    removed: Removed
    values: Any
    """The blend of all labels of its record, which the checks needed anyway."""

    @property
    def losses(self) -> Losses:
        """What the blend lost of the slow signal."""
        return self.removed.losses

    @property
    def leading(self) -> list[TileFit]:
        """The fits that make up most of the result: the tiles, or else the sections."""
        return self.fits.tiles if self.fits.tile_share >= 0.5 else self.fits.sections

    @property
    def holds_signal(self) -> bool:
        """Whether the blend lost slow signal, or most fits found signal in what they removed."""
        return bool(self.losses.lost or np.mean([fit.holds_signal for fit in self.leading]) > 0.5)


def _blended(fit: Fit, parts: Sequence[Part], values: Sequence[Any]) -> Array:
    """Return the weighted mean in each cell of the parts' values."""
    total, weight = np.zeros((2, len(fit.removed.mean)))
    for part, own in zip(parts, values, strict=True):
        total[part.cells] += part.weights * own
        weight[part.cells] += part.weights
    return total / np.where(weight > 0, weight, np.nan)


def _local_rank(fit: Fit) -> Array:
    tiles = fit.fits.tiles
    return _blended(fit, [tile.part for tile in tiles], [tile.rank for tile in tiles])


def _noise_std(fit: Fit) -> Array:
    parts = fit.fits.parts
    return _blended(fit, parts, [part.fields["noise_std"] for part in parts])


def _whiteness(fit: Fit) -> float:
    """Twice the median of p-values is one too, however they depend on each other (Rüger, 1978)."""
    tested = [p for each in fit.leading if not np.isnan(p := each.whiteness_p_value)]
    return min(min(len(tested), 2) * float(np.median(tested)), 1) if tested else np.nan


_OF_THE_RECORD = {
    "time_mean": lambda f: f.removed.mean,
    "valid_fraction": lambda f: f.removed.valid_fraction,
    "signal_fraction": lambda f: f.removed.signal_fraction,
    "local_signal_fraction": lambda f: f.removed.local_signal_fraction,
    "removed_autocorrelation": lambda f: f.removed.autocorrelation,
    "removed_holds_signal": lambda f: f.holds_signal,
    "noise_std": _noise_std,
    "whiteness_p_value": _whiteness,
}
"""Variables that mean what they do without tiles."""
_OF_THE_TILES = {
    "signal_rank": Field(
        (), "most signal modes in a tile", lambda f: max(each.rank for each in f.leading), 0
    ),
    "local_rank": Field((SPACE,), "signal modes in the tiles around each cell", _local_rank),
    "tile_share": Field(
        (), "share of the tiles in the blend with the whole map", lambda f: f.fits.tile_share
    ),
    "cell_number": Field(
        (SPACE,), "number by which tiles name a cell", lambda f: np.arange(len(f.removed.mean)), -1
    ),
}
_CELLS = {
    "cells": Field((SPACE,), "numbers of the cells", lambda part: part.cells, -1),
    "weights": Field((SPACE,), "weight of each cell in the blend", lambda part: part.weights, 0.0),
}


def _ragged(settings: Mapping[Any, Any]) -> dict[str, Field]:
    """Return the fields that are saved of each `Part`."""
    fields = denoisers.schema(settings).fields
    return _CELLS | {
        name: Field(each.dims, each.long_name, partial(_field, name), each.padding)
        for name, each in fields.items()
        if name in KEPT
    }


def _field(name: str, part: Part) -> Any:
    return part.fields[name]


def _flat(each: Field, fit: Fit) -> Any:
    return np.concatenate([np.ravel(each.take(part)) for part in fit.fits.parts])


def _lengths(each: Field, axis: int, fit: Fit) -> list[int]:
    return [np.shape(each.take(part))[axis] for part in fit.fits.parts]


def _count(dim: str) -> str:
    return "tile_cell_count" if dim == SPACE else f"tile_{dim}_count"


def _entry(dims: Sequence[str]) -> str:
    """Name the dimension along which fields of these dimensions are stored."""
    return "_".join(["tile", *("cell" if dim == SPACE else dim for dim in dims)])


def schema(settings: Mapping[Any, Any]) -> Schema:
    """Return what a tiled denoiser with these settings saves."""
    plain = denoisers.schema(settings)
    fields = {
        name: Field(each.dims, each.long_name, _OF_THE_RECORD[name], each.padding, each.units)
        for name, each in plain.fields.items()
        if name in _OF_THE_RECORD
    }
    fields |= denoisers.LOSS_FIELDS | _OF_THE_TILES
    axes = {"lag": plain.axes["lag"], "tile": Axis("tile, or section of the whole map")}
    for name, each in _ragged(settings).items():
        entry, long_name = _entry(each.dims), f"{each.long_name}, tile after tile"
        fields[f"tile_{name}"] = Field((entry,), long_name, partial(_flat, each), each.padding)
        axes.setdefault(entry, Axis("position in a ragged array", first=None))
        for axis, dim in enumerate(each.dims):
            count = Field(
                ("tile",), "length of each tile's arrays", partial(_lengths, each, axis), 0
            )
            fields.setdefault(_count(dim), count)
    return Schema(fields, plain.reference, axes, format=_FORMAT)


def read_parts(record: Record, saved: xr.Dataset) -> list[list[Part]]:
    """Return each label's tiles, whose cells are flat positions in the record."""
    ragged, saves = _ragged(saved.attrs), schema(saved.attrs)
    wanted = [name for name in saves.fields if name.startswith("tile_") or name == "cell_number"]
    arrays = {name: saves.read(record, saved, name) for name in wanted}
    return [
        _unpack(ragged, {name: values[label] for name, values in arrays.items()})
        for label in np.ndindex(record.stack.label_shape)
    ]


def _unpack(ragged: Mapping[str, Field], arrays: Mapping[str, Any]) -> list[Part]:
    numbers, named = arrays["cell_number"].ravel(), arrays["tile_cells"]
    position = np.full(max(numbers.max(), named.max()) + 1, -1)
    position[numbers[numbers >= 0]] = np.flatnonzero(numbers >= 0)
    if (position[named[named >= 0]] < 0).any():
        raise ValueError(
            "The diagnostics have lost cells that their tiles need, perhaps to .sel or .isel. Pass "
            'them whole, with join="left" if the data lack those cells.'
        )
    parts, starts = [], dict.fromkeys(ragged, 0)
    for tile in np.flatnonzero(arrays[_count(SPACE)]):
        fields = {}
        for name, each in ragged.items():
            shape = [arrays[_count(dim)][tile] for dim in each.dims]
            start, starts[name] = starts[name], starts[name] + math.prod(shape)
            fields[name] = arrays[f"tile_{name}"][start : starts[name]].reshape(shape)
        parts.append(Part(position[fields.pop("cells")], fields.pop("weights"), fields))
    return parts
