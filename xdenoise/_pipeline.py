"""Fit any model, or apply a saved one, to a DataArray or to each measurement of a Dataset."""

import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._errors import TooLittleDataError
from xdenoise._labels import lone, names, new_data, saved
from xdenoise._labels.inputs import datasets
from xdenoise._labels.inputs.record import (
    Record,
    Space,
    check_suitable,
    outline_of,
    read_record,
    warn_by_label,
)
from xdenoise._labels.inputs.room import outline, unread_bytes
from xdenoise._labels.messages import warn
from xdenoise._labels.new_data import Join, Match
from xdenoise._labels.results.output import like_input, reassemble
from xdenoise._math.draws import Draws
from xdenoise._models.protocol import Applied, Fit, Model
from xdenoise._models.registry import model_of
from xdenoise._result import Data, Result, result_of
from xdenoise._runtime.limits import require_memory, require_room
from xdenoise._runtime.progress import Progress

_SKIPPED = "has too little data to fit, and comes back unchanged."


def fit(
    data: Data, dim: str, space: Space, model: Model[Any], progress: bool | None
) -> Result[Data]:
    """Fit the model to each variable and label, and apply it."""
    if model.works_alone and space is None and lone.is_lone(data, dim):
        cleaned, diagnostics = _fit(lone.widened(data, dim), dim, None, model, Progress(progress))
        return result_of(data, lone.narrowed(cleaned), diagnostics)
    return result_of(data, *_fit(data, dim, space, model, Progress(progress)))


def _fit(data: Any, dim: str, space: Space, model: Model[Any], bars: Progress) -> tuple[Any, Any]:
    if not isinstance(data, xr.Dataset):
        (record,) = _read([data], dim, space, model, None)
        return _fit_all([record], model, bars, alone=not record.labels)[0]

    fitted = data.drop_vars([name for name in model.unchanged if name in data.data_vars])
    nodes = names.node_names(datasets.measurements(fitted, dim, space))
    arrays = [datasets.variable_of(data, name, dim) for name in nodes]
    records = _read(arrays, dim, space, model, data)
    results = dict(zip(nodes, _fit_all(records, model, bars) if records else [], strict=True))
    arguments = {"dim": dim, "space": space, **model.settings}
    call = _call(arguments.pop("method"), arguments)
    root = model.settings | model.schema(model.settings).versions
    return (
        reassemble(data, {name: result[0] for name, result in results.items()}, dim, call),
        _tree(root, {nodes[name]: result[1] for name, result in results.items()}),
    )


def apply(data: Any, fits: Any, fill_gaps: bool, join: Join, full_output: bool) -> Any:
    """Apply a saved fit to a DataArray, or each of the saved fits to its variable of a Dataset."""
    settings = {"fill_gaps": int(fill_gaps)}
    diagnostics = {}

    def apply_one(model: type[Model[Any]], match: Match, node: str) -> xr.DataArray:
        applied = model.apply(match.record, match.saved, fill_gaps, Progress(None))
        if full_output:
            fit = match.diagnostics(applied.series, _known(settings, match.saved))
            diagnostics[node] = lone.narrowed_fit(fit)
        return _with_attrs(match.result(applied.values), applied)

    arguments = {"fill_gaps": fill_gaps} | ({} if join == "exact" else {"join": join})
    cleaned = _with_each_fit(data, fits, join, apply_one, _call("apply", arguments))
    if not full_output:
        return cleaned
    if not isinstance(data, xr.Dataset):
        return result_of(data, cleaned, *diagnostics.values())
    root = {**fits.attrs, **_known(settings, fits), "applied": 1}
    return result_of(data, cleaned, _tree(root, diagnostics))


def sample(data: Any, fits: Any, size: int, seed: int) -> Any:
    """Return draws for a DataArray, or for each fitted variable of a Dataset."""
    dim = names.free_name("draw", {*getattr(data, "dims", ()), *getattr(data, "coords", ())})

    def sample_one(model: type[Model[Any]], match: Match, node: str) -> xr.DataArray:
        stack = match.record.stack
        if not stack.lazy:
            require_memory(
                size * stack.data.size * stack.result_dtype.itemsize / 8,
                f"{size} draws of {stack.name}",
                "Lower size, or call .chunk() first, and the draws are lazy.",
            )
        # Each variable has its own stream, or all would err in the same direction.
        draws = Draws(size, (seed, zlib.crc32(stack.name.encode())))
        return match.result(model.sample(match.record, match.saved, draws), dim)

    sampled = _with_each_fit(data, fits, "exact", sample_one, f"sample(size={size}, rng={seed})")
    return sampled.assign_coords({dim: (dim, np.arange(size), {"long_name": "draw"})})


def _with_attrs(result: xr.DataArray, applied: Applied) -> xr.DataArray:
    result.attrs.update(applied.attrs)
    return result


def _known(settings: Mapping[str, Any], fit: xr.Dataset | xr.DataTree) -> dict[str, Any]:
    """Return those of the settings that the fit's method has."""
    return {key: value for key, value in settings.items() if key in fit.attrs}


def _call(method: str, arguments: Mapping[str, Any]) -> str:
    return f"{method}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"


def _tree(attrs: Mapping[str, Any], nodes: Mapping[str, xr.Dataset]) -> xr.DataTree:
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **nodes})


def _read(
    arrays: list[xr.DataArray],
    dim: str,
    space: Space,
    model: Model[Any],
    dataset: xr.Dataset | None,
) -> list[Record]:
    """Check the arrays, and the memory that they need before anything is loaded."""
    stacks = [outline_of(array, dim, space) for array in arrays]
    require_room(stacks, unread_bytes(arrays))
    model.require_room(stacks)
    records = [read_record(array, dim, space, dataset) for array in arrays]
    for record in records:
        check_suitable(record)
    return records


def _fit_all(
    records: list[Record], model: Model[Fit], progress: Progress, *, alone: bool = False
) -> list[tuple[xr.DataArray, xr.Dataset]]:
    """Among several panels, one with too little data is skipped. `alone`, it is an error."""
    outcomes = model.fit(records, progress)
    if alone and isinstance(outcomes[0], TooLittleDataError):
        raise ValueError(f"Cannot fit {records[0].stack.name}. {outcomes[0]}")
    results, schema = [], model.schema(model.settings)
    for record in records:
        own = {label: outcomes.pop(0) for label in np.ndindex(record.stack.label_shape)}
        warn_by_label(record, {label: _findings(model, one) for label, one in own.items()})
        fits = [None if isinstance(one, TooLittleDataError) else one for one in own.values()]
        diagnostics = model.save(record, fits)
        applied = model.finish(record, diagnostics, fits, progress)
        diagnostics = schema.with_series(record, diagnostics, applied.series)
        results.append(
            (
                _with_attrs(like_input(record, applied.values), applied),
                lone.narrowed_fit(diagnostics),
            )
        )
    return results


def _findings(model: Model[Fit], outcome: Fit | TooLittleDataError) -> Iterable[str]:
    if isinstance(outcome, TooLittleDataError):
        return [f"{_SKIPPED} {outcome}"]
    return model.findings(outcome)


def _with_each_fit(
    data: Any,
    fits: Any,
    join: Join,
    work: Callable[[type[Model[Any]], Match, str], xr.DataArray],
    call: str,
) -> Any:
    """Match each array with its fit, and return the data with what `work` makes of the matches."""

    def on_array(array: Any, fit: Any, node: str, dataset: xr.Dataset | None) -> xr.DataArray:
        fit = saved.unwrap(fit)
        model = model_of(fit.attrs)
        schema, (dim, space) = model.schema(fit.attrs), saved.roles(fit)
        if not space and isinstance(array, xr.DataArray):
            array, fit = lone.widened(array, dim), lone.widened_fit(fit, schema)
            dataset = None if dataset is None else lone.widened(dataset, dim)
        return lone.narrowed(work(model, new_data.match(array, fit, schema, join, dataset), node))

    if not isinstance(data, xr.Dataset):
        _require_room_to_apply([data] if isinstance(data, xr.DataArray) else [])
        return on_array(data, saved.fit_for(data, fits), "", None)
    if not (isinstance(fits, xr.DataTree) and fits.children):
        single = saved.unwrap(fits)
        (node,) = names.node_names([single.attrs.get("variable")]).values()
        fits = xr.DataTree.from_dict({node: single})
    nodes, dim = _covered(data, fits)
    results = {
        name: on_array(datasets.variable_of(data, name, dim), fits.children[node], node, data)
        for name, node in nodes.items()
    }
    return reassemble(data, results, dim, call)


def _covered(data: xr.Dataset, fits: xr.DataTree) -> tuple[dict[Hashable, str], str]:
    """Return each fitted variable's node, and time. Warn of any measurement without a fit."""
    nodes = names.nodes_for(data.data_vars, fits)
    if missing := [node for node in fits.children if node not in nodes.values()]:
        raise ValueError(
            f"The fit covers {missing}, which the Dataset lacks: it has {list(data.data_vars)}. "
            "Rename its variables, or apply the fit to each: ds[name].denoise.apply(diagnostics). "
            "In the command, choose some with --variables."
        )
    _require_room_to_apply([data[name] for name in nodes])
    dim, space = saved.roles(saved.unwrap(next(iter(fits.children.values()))))
    for name, obstacle in datasets.candidates(data, dim, space).items():
        if name not in nodes and obstacle is None:
            warn(f"{name!r} comes back unchanged, because the fit covers only {list(nodes)}.")
    return nodes, dim


def _require_room_to_apply(arrays: list[xr.DataArray]) -> None:
    require_room([outline(array, array.dims) for array in arrays], unread_bytes(arrays))
