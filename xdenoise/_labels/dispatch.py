"""Run a method on a DataArray, or on each measurement of a Dataset, whatever the method is."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xdenoise._labels import names, saved
from xdenoise._labels.inputs import datasets
from xdenoise._labels.inputs.record import Record, Space, check_suitable, outline_of, read_record
from xdenoise._labels.inputs.room import outline, unread_bytes
from xdenoise._labels.messages import warn
from xdenoise._labels.results.diagnostics import format_of
from xdenoise._labels.results.output import reassemble
from xdenoise._models.denoise.budget import require_room
from xdenoise._models.denoise.types import Recipe
from xdenoise._version import __version__

FitAll = Callable[[list[Record], bool], list[tuple[xr.DataArray, xr.Dataset]]]
"""Gives each record's result and diagnostics. The flag says that there is only one panel, so that
too little data is an error, and no reason to skip it."""


def _read(
    arrays: list[xr.DataArray], dim: str, space: Space, recipe: Recipe | None
) -> list[Record]:
    require_room([outline_of(array, dim, space) for array in arrays], recipe, unread_bytes(arrays))
    records = [read_record(array, dim, space) for array in arrays]
    for record in records:
        check_suitable(record)
    return records


def fit_each(
    data: Any,
    dim: str,
    space: Space,
    settings: Mapping[str, Any],
    fit_all: FitAll,
    recipe: Recipe | None = None,
) -> tuple[Any, Any]:
    """Return a DataArray and a Dataset of diagnostics, or a Dataset and a DataTree of them.

    `settings` holds `method` and its arguments, for the history and the root of the tree. With a
    `recipe`, the memory that its fit needs is checked before anything is loaded.
    """
    if not isinstance(data, xr.Dataset):
        (record,) = _read([data], dim, space, recipe)
        return fit_all([record], not record.labels)[0]

    nodes = names.node_names(datasets.measurements(data, dim, space))
    records = _read([datasets.variable_of(data, name, dim) for name in nodes], dim, space, recipe)
    results = dict(zip(nodes, fit_all(records, False) if records else [], strict=True))
    arguments = {"dim": dim, "space": space, **settings}
    method = arguments.pop("method")
    call = f"{method}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"
    root = xr.Dataset(
        attrs={**settings, "xdenoise_version": __version__, "xdenoise_format": format_of(settings)}
    )
    return (
        reassemble(data, {name: result[0] for name, result in results.items()}, dim, call),
        xr.DataTree.from_dict({"/": root} | {nodes[name]: results[name][1] for name in nodes}),
    )


def fit_for(array: Any, fits: Any) -> Any:
    """Return the array's own node if `fits` is a tree that has one, and otherwise `fits`."""
    if isinstance(fits, xr.DataTree) and isinstance(array, xr.DataArray):
        for node in names.nodes_for([array.name], fits).values():
            return fits.children[node]
    return fits


def _require_room_to_apply(arrays: list[xr.DataArray]) -> None:
    require_room([outline(array, array.dims) for array in arrays], None, unread_bytes(arrays))


def apply_each(
    data: Any, fits: Any, apply_one: Callable[[xr.DataArray, Any], xr.DataArray], call: str
) -> Any:
    """Apply a saved fit to a DataArray, or each of the saved fits to its variable of a Dataset."""
    if not isinstance(data, xr.Dataset):
        _require_room_to_apply([data] if isinstance(data, xr.DataArray) else [])
        return apply_one(data, fit_for(data, fits))
    if not (isinstance(fits, xr.DataTree) and fits.children):
        single = saved.unwrap(fits)
        (node,) = names.node_names([single.attrs.get("variable")]).values()
        fits = xr.DataTree.from_dict({node: single})
    nodes = names.nodes_for(data.data_vars, fits)
    if missing := [node for node in fits.children if node not in nodes.values()]:
        raise ValueError(
            f"The fit covers {missing}, which the Dataset lacks: it has {list(data.data_vars)}. "
            "Rename its variables, or apply the fit to each: ds[name].denoise.apply(diagnostics)."
        )
    _require_room_to_apply([data[name] for name in nodes])
    dim, space = saved.roles(saved.unwrap(next(iter(fits.children.values()))))
    for name, obstacle in datasets.candidates(data, dim, space).items():
        if name not in nodes and obstacle is None:
            warn(f"{name!r} comes back unchanged, because the fit covers only {list(nodes)}.")
    results = {
        name: apply_one(datasets.variable_of(data, name, dim), fits.children[node])
        for name, node in nodes.items()
    }
    return reassemble(data, results, dim, call)
