"""A fit together with the data that it is to forecast, and the factors of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._forecasting.var import Array
from xdenoise._labels import saved
from xdenoise._labels.inputs.matching import positions
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.inputs.steps import runs_backwards

NOT_CAUSAL = (
    "smooth draws on later steps, so a VAR on its factors would have seen what it forecasts. "
    "Use optimal, orthogonal or pca."
)


@dataclass(frozen=True)
class Matched:
    """Data and a fit. Arrays have the data's label axes first, and time runs forwards."""

    record: Record
    fit: xr.Dataset
    series: Any
    """The data's factors, lazy if it is, and a last column that is NaN at empty steps."""

    def field(self, name: str, *own: str) -> Any:
        """Return a variable of the fit over the labels and `own`, in the data's order."""
        if name not in self.fit:
            raise ValueError(f"The diagnostics lack {name!r}, which this needs. Pass them whole.")
        array, dim, variable = self.record.array, self.record.dim, self.fit.variables[name]
        matched = [str(key) for key in variable.dims if key in array.dims and key != dim]
        variable = variable.isel(
            {key: positions(array, self.fit, key, "the fit", subset=True) for key in matched}
        )
        if dim in own and runs_backwards(self.fit, dim):
            variable = variable.isel({dim: slice(None, None, -1)})
        sizes = {**array.sizes, **variable.sizes}
        return variable.set_dims({key: sizes[key] for key in (*self.record.labels, *own)}).data

    def over_cells(self, name: str, *own: str) -> Array:
        """Return such a variable with the cells flattened on a last axis."""
        values = np.asarray(self.field(name, *own, *self.record.space), dtype=float)
        return values.reshape(*values.shape[: -len(self.record.space)], self.record.stack.n_cells)

    @property
    def ranks(self) -> Any:
        """Each label's number of modes, without the padding."""
        return np.asarray(self.field("signal_rank")).astype(int)

    @property
    def fit_is_longer(self) -> bool:
        """Whether the diagnostics hold more steps of the factors than the data do."""
        stored = self.fit["factors"].sizes.get(self.record.dim, 0) if "factors" in self.fit else 0
        return stored > self.record.stack.n_time


def match(data: xr.DataArray, diagnostics: xr.Dataset | xr.DataTree) -> Matched:
    """Check that the fit suits the data and a forecast, and project the data on its filters."""
    if not isinstance(data, xr.DataArray):
        raise TypeError(
            f"Expected an xarray DataArray, got {type(data).__name__}. A Dataset is forecast one "
            "variable at a time: ds[name].denoise.forecast(diagnostics[name])."
        )
    if isinstance(diagnostics, xr.DataTree) and data.name in diagnostics.children:
        diagnostics = diagnostics.children[str(data.name)]
    fit = saved.as_fit(diagnostics)
    if fit.attrs.get("method") == "smooth":
        raise ValueError(f"Cannot forecast with these diagnostics: {NOT_CAUSAL}")
    record, series = saved.project(data, fit)
    return Matched(record, fit, series[..., ::-1, :] if record.backwards else series)


def in_memory(arrays: list[Any]) -> list[Array]:
    """Compute whichever arrays are lazy together, so that they share their reads."""
    if any(hasattr(array, "dask") for array in arrays):
        from dask.base import compute

        arrays = compute(*arrays)
    return [np.asarray(array, dtype=float) for array in arrays]


def time_stamps(owner: xr.DataArray | xr.Dataset, dim: str) -> pd.Index | None:
    """Return the stamps from old to new, or None if there are none."""
    if dim not in owner.coords or owner[dim].ndim != 1:
        return None
    stamps = owner.indexes[dim] if dim in owner.indexes else pd.Index(owner[dim].values)
    return stamps[::-1] if runs_backwards(owner, dim) else stamps
