"""Variables that describe others: those named in CF attributes, and station identifiers."""

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import xarray as xr

from xdenoise._labels.messages import as_text

COORDINATE_REFERENCES = ("coordinates", "formula_terms")
"""These may name a field that is also a measurement in its own right, such as surface pressure."""
REFERENCES = (
    *COORDINATE_REFERENCES,
    *("ancillary_variables", "bounds", "cell_measures", "climatology", "grid_mapping"),
    *("geometry", "interior_ring", "node_coordinates", "node_count", "nodes", "part_node_count"),
    *("coordinate_interpolation", "tie_point_mapping", "interpolation_parameters"),
    *("bounds_tie_points", "quantization", "aggregated_data", "mesh", "location_index_set"),
    *("edge_coordinates", "face_coordinates", "volume_coordinates"),
)
"""The attributes that hold names of variables, with those that end in `_connectivity` (UGRID)."""
_KEYS_ARE_VARIABLES = ("grid_mapping", "coordinate_interpolation")
"""In `key: value` lists elsewhere, the key is a term such as `area`, and names no variable."""
_MENTIONS = ("compress", "dimensions", "platform", "instrument")
"""These name dimensions, and so their coordinates (CF 8.2 and 5.8), or containers (ACDD)."""
_ROLES = ("timeseries_id", "trajectory_id", "profile_id")
"""The values of `cf_role` that identify a feature (CF 9.5)."""


def named_by(variable: xr.Variable | xr.DataArray, ignore: Iterable[str] = ()) -> list[str]:
    """Return the names in a variable's CF attributes, which decoding may move to the encoding."""
    names = []
    for key, value in (variable.encoding | variable.attrs).items():
        if (key in REFERENCES or str(key).endswith("_connectivity")) and key not in ignore:
            text = " ".join(map(as_text, np.ravel(value).tolist()))
            for word in text.replace(":", ": ").replace(",", " ").split():
                if not word.endswith(":") or key in _KEYS_ARE_VARIABLES:
                    names.append(word.removesuffix(":").removeprefix(".").removeprefix("/"))
    return names


def named_by_others(dataset: xr.Dataset, ignore: Iterable[str] = ()) -> set[str]:
    """Return the names that any variable gives in its CF attributes, other than its own."""
    return {
        name
        for owner, variable in dataset.variables.items()
        for name in named_by(variable, ignore)
        if name != owner
    }


def owner_of(name: Hashable, dataset: xr.Dataset) -> Hashable | None:
    """Return the variable whose bounds these are, by its attributes or else by their name."""
    for owner, variable in dataset.variables.items():
        if name in (variable.attrs.get("bounds"), variable.attrs.get("climatology")):
            return owner
    stem, _, ending = str(name).rpartition("_")
    return stem if ending in ("bnds", "bounds") and stem in dataset.variables else None


def _mentioned_by(variable: xr.Variable) -> list[str]:
    """Return what a variable needs beside it, though it may be cleaned in its own right."""
    names = " ".join(as_text(variable.attrs.get(key, "")) for key in _MENTIONS).split()
    methods = as_text(variable.attrs.get("cell_methods", ""))
    return names + re.findall(r"\b(?:where|over)\s+(\w+)", methods)


def with_companions(dataset: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Select variables with their coordinates, identifiers and all that these name in turn."""
    chosen = set(names)
    while True:
        subset = dataset[list(chosen)]
        wanted = {*named_by_others(subset), *(identifier(dataset, dim) for dim in subset.dims)}
        wanted |= {name for one in subset.variables.values() for name in _mentioned_by(one)}
        if not (more := (wanted & dataset.variables.keys()) - chosen):
            return dataset[[name for name in dataset.variables if name in chosen]]
        chosen |= more


def renamed(dataset: xr.Dataset, names: Mapping[str, str]) -> xr.Dataset:
    """Rename variables, in the attributes that name them too."""
    dataset = dataset.rename(names).copy()
    for variable in dataset.variables.values():
        for held in (variable.attrs, variable.encoding):
            for key in held.keys() & {*REFERENCES, "cell_methods"}:
                # A word before a colon is a term, but that of a cell method is a coordinate.
                word = r"[^\s:]+" if key == "cell_methods" else r"[^\s:]++(?!:)"
                if names and isinstance(held[key], str):
                    held[key] = re.sub(word, lambda one: names.get(one[0], one[0]), held[key])
    return dataset


def is_identifier(variable: xr.Variable | xr.DataArray) -> bool:
    """Return whether `cf_role` says that the variable identifies stations or other features."""
    return as_text(variable.attrs.get("cf_role")).strip().lower() in _ROLES


def identifier(data: xr.DataArray | xr.Dataset, dim: Hashable) -> Hashable | None:
    """Return the name of the variable whose `cf_role` identifies the positions along `dim`."""
    variables = variables_of(data).items()
    return next((key for key, one in variables if one.dims == (dim,) and is_identifier(one)), None)


def variables_of(data: xr.DataArray | xr.Dataset) -> Mapping[Hashable, xr.Variable]:
    """Return all the variables of a Dataset, or the coordinates of a DataArray."""
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables
