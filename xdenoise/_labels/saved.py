"""Read diagnostics, fresh or reopened, as a fit for given data."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._blocks.apply import applying
from xdenoise._blocks.apply.operator import Operator
from xdenoise._blocks.sums.extremes import find_fill_value
from xdenoise._estimators.registry import traits_of
from xdenoise._labels.inputs.matching import positions, require_same_grid
from xdenoise._labels.inputs.record import Record, name_of, read_record
from xdenoise._labels.results import advice
from xdenoise._labels.results.diagnostics import FORMAT
from xdenoise._labels.results.output import like_input

_NEEDED = ["time_mean", "filters", "basis", "gap_patterns", "gap_precision"]


def as_fit(diagnostics: Any) -> xr.Dataset:
    """Return the diagnostics of one variable, or raise if this release cannot apply them."""
    fit = unwrap(diagnostics, *_NEEDED)
    return unwrap(fit, "taps") if traits_of(fit.attrs).filters_in_time else fit


def unwrap(diagnostics: Any, *needed: str) -> xr.Dataset:
    """Return the diagnostics of one variable, if this release can read the `needed` ones there."""
    if isinstance(diagnostics, xr.DataTree):
        if diagnostics.children:
            raise ValueError(
                f"These diagnostics hold the fits of {list(diagnostics.children)}. Pass one of "
                f"them, as in diagnostics[{next(iter(diagnostics.children))!r}]."
            )
        diagnostics = diagnostics.to_dataset()
    if not isinstance(diagnostics, xr.Dataset):
        raise TypeError(
            f"Expected the diagnostics of a fit, got {type(diagnostics).__name__}. Pass "
            "result.diagnostics, or xr.open_dataset of the file that they were written to."
        )
    require_readable(diagnostics)
    if lacking := [name for name in needed if name not in diagnostics]:
        raise ValueError(
            f"The diagnostics lack {lacking}. Pass them whole. Those of a Dataset have a group for "
            "each variable: open them with xr.open_datatree."
        )
    return diagnostics


def require_readable(diagnostics: xr.Dataset | xr.DataTree) -> None:
    """Raise unless the diagnostics are in a format that this release knows."""
    found = diagnostics.attrs.get("xdenoise_format")
    if found is None:
        raise ValueError(
            "These are not xdenoise diagnostics, or they have lost their attributes: there is no "
            "'xdenoise_format'. Pass result.diagnostics as it was returned or saved."
        )
    if int(found) > FORMAT:
        raise ValueError(
            f"This fit has xdenoise_format {found}, and this release reads up to {FORMAT}. "
            "Upgrade xdenoise to use it."
        )


def roles(fit: xr.Dataset) -> tuple[str, tuple[str, ...]]:
    """Return the `dim` and `space` of a fit."""
    return str(fit.attrs["dim"]), tuple(json.loads(fit.attrs["space"]))


def to_operator(record: Record, fit: xr.Dataset) -> Operator:
    """Arrange a fit whose cells are in the record's order as the block layer takes it."""

    def arranged(name: str, *own: str) -> Any:
        variable = fit.variables[name]
        sizes = {
            dim: record.array.sizes.get(dim, fit.sizes.get(dim)) for dim in (*record.labels, *own)
        }
        return variable.compute().set_dims(sizes).values  # type: ignore[arg-type]

    basis = arranged("basis", "mode", *record.space)
    return Operator(
        mean=arranged("time_mean", *record.space),
        filters=arranged("filters", "mode", *record.space),
        basis=np.nan_to_num(basis) if np.isnan(basis).any() else basis,
        gap_patterns=arranged("gap_patterns", "gap_mode", *record.space),
        gap_precision=arranged("gap_precision", *record.space),
        taps=arranged("taps", "mode", "tap_distance") if "taps" in fit.data_vars else None,
    )


def _require_same_units(record: Record, fit: xr.Dataset) -> None:
    theirs = fit["time_mean"].attrs.get("units")
    if theirs is None or record.units is None or str(theirs) == record.units:
        return
    if record.quantity is not None:
        registry = record.quantity._REGISTRY
        if theirs in registry and registry.Unit(theirs) == record.quantity:
            return
    raise ValueError(
        f"{record.stack.name} has units {record.units!r}, and the fit was made in {theirs!r}. "
        f"Convert the data; if only the spelling differs, call .assign_attrs(units={theirs!r})."
    )


def match(array: xr.DataArray, diagnostics: Any) -> tuple[Record, Operator]:
    """Check new data against a fit, and put the fit's cells in the data's order."""
    fit = as_fit(diagnostics)
    dim, space = roles(fit)
    fit = fit[[*_NEEDED, *(["taps"] if "taps" in fit.data_vars else [])]]
    fitted = [str(name) for name in fit["time_mean"].dims]
    if cut := [name for name in (*space, "mode", "gap_mode") if name not in fit.dims]:
        raise ValueError(f"The diagnostics have lost the dimension {cut[0]!r}. Pass them whole.")
    for name in fitted:
        if name not in array.dims:
            raise ValueError(
                f"The fit is over {name!r}, and {name_of(array)} has only {array.dims}. Rename its "
                "dimension" + ("." if name in space else f", or pass diagnostics.sel({name}=...).")
            )
    if dim not in array.dims:
        if others := [name for name in array.dims if name not in fitted]:
            raise ValueError(
                f"The fit's time is {dim!r}, and {name_of(array)} has {array.dims}. Call "
                f'.rename({others[0]}="{dim}") if that is time, or else .expand_dims("{dim}").'
            )
        encoding, array = array.encoding, array.expand_dims(dim)
        array.encoding = encoding
    record = read_record(array, dim, space)
    _require_same_units(record, fit)
    fit = fit.isel(
        {
            name: positions(array, fit, name, "the fit", subset=name not in space, labelled=True)
            for name in fitted
        }
    )
    require_same_grid(array, fit, space, "the fit")
    return record, to_operator(record, fit)


def project(array: xr.DataArray, diagnostics: Any) -> tuple[Record, Any]:
    """Return the factors of new data, and a last column that is NaN at empty steps and else 0."""
    record, operator = match(array, diagnostics)
    return record, applying.apply(record.stack, operator, gaps=True, fill_gaps=True)[1]


def apply_fit(array: xr.DataArray, diagnostics: Any, fill_gaps: bool) -> xr.DataArray:
    """Denoise new data with a fit."""
    record, operator = match(array, diagnostics)
    if not record.stack.lazy and (value := find_fill_value(record.stack.data)) is not None:
        advice.warn(f"As given, {record.stack.name} {advice.holds_fill_value(value)}")
    values, _ = applying.apply(record.stack, operator, gaps=True, fill_gaps=fill_gaps)
    result = like_input(record, values)
    if record.dim in array.dims:
        return result
    step = array.copy(deep=False, data=result.isel({record.dim: 0}).data)
    step.attrs, step.encoding = result.attrs, result.encoding
    return step
