"""How forecasts read their input: `Observations` are data alone, a `Projection` data and a fit."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr

from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.inputs.durations import NoiseMemory, memory_in_steps
from xdenoise._labels.inputs.matching import positions
from xdenoise._labels.inputs.record import Record, Space, read_record
from xdenoise._labels.inputs.steps import runs_backwards, stamps_of
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.messages import collected, listing, warn
from xdenoise._labels.new_data import match
from xdenoise._labels.results.output import like_input
from xdenoise._labels.results.ranges import check_new_values
from xdenoise._labels.saved import SavedFit, fit_for
from xdenoise._math.types import Array
from xdenoise._models.denoise.apply import applying
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.labelled.ranges import check_result
from xdenoise._models.denoise.labelled.reading import with_modes
from xdenoise._models.denoise.labelled.saved import schema, to_operator
from xdenoise._models.denoise.types import Traits
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK

_Outcome = TypeVar("_Outcome")


class Observations:
    """A checked DataArray, decoded and without a pint wrapper, and the roles of its dimensions."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.array, self.name = record.array, record.stack.name
        self.labels, self.dim, self.space = record.labels, record.dim, record.space
        self.forwards = slice(None, None, -1 if record.backwards else 1)
        """The index along time that puts the oldest step first."""
        self.stamps = stamps_of(record.array, record.dim)
        self.squared_units = difference_attrs(record.units, squared=True)
        self.graph_lock = GRAPH_LOCK if record.stack.lazy else nullcontext()
        """To hold during arithmetic on the array, but not while dask computes."""

    @classmethod
    def read(cls, data: xr.DataArray, dim: str, space: Space) -> Self:
        """Check the data as a method would."""
        return cls(read_record(data, dim, space))

    def where(self, *labels: tuple[int, ...]) -> str:
        """Name some labels for a message, as in ` at member='r1'`, if there are any."""
        named = listing(map(self._record.describe, labels), "; ")
        return named and f" at {named}"

    def weights(self, weights: xr.DataArray | None) -> xr.Variable:
        """Return each cell's weight, matched by label."""
        if (flat := cell_weights(weights, self._record)) is None:
            return xr.Variable((), 1.0)
        return xr.Variable(self.space, np.nan_to_num(flat).reshape(self._record.stack.space_shape))

    def in_steps(self, memory: NoiseMemory) -> int:
        """Return a `noise_memory` as a number of the data's steps."""
        return memory_in_steps(memory, self.array, self.dim)

    def at_each_step(self, series: xr.DataArray, called: str) -> Any:
        """Return the values of a series over time at the data's steps, matched by label."""
        bare = series.drop_vars([name for name in series.coords if name != self.dim])
        return series.values[positions(self.array, bare, self.dim, called, subset=True)]


@dataclass(frozen=True)
class Projection:
    """Data matched with a fit. Arrays have the data's label axes first, and time runs forwards."""

    data: Observations
    fit: SavedFit
    series: Any
    """The data's factors, lazy if they are, and a last column that is NaN at empty steps."""

    @classmethod
    def read(cls, data: xr.DataArray, diagnostics: Any) -> Self:
        """Check that the fit suits the data, as `apply` does, and project them on its filters."""
        saved = with_modes(fit_for(data, diagnostics)).dataset
        matched = match(data, saved, schema(saved.attrs))
        record, operator = matched.record, to_operator(matched.record, matched.saved)
        series = applying.apply(record.stack, operator, gaps=True, fill_gaps=True)[1]
        check_new_values(record)
        observations = Observations(record)
        return cls(observations, with_modes(matched.saved), series[..., observations.forwards, :])

    @property
    def traits(self) -> Traits:
        """Those of the estimator that made the fit."""
        return traits_of(self.fit.attrs)

    def field(self, name: str) -> Any:
        """Return a variable of the fit in the data's order: labels, time, modes, then space."""
        data, variable, fitted = self.data, self.fit[name].variable, self.fit["time_mean"].dims
        if data.dim in variable.dims and runs_backwards(self.fit.dataset, data.dim):
            variable = variable.isel({data.dim: slice(None, None, -1)})
        labels = [key for key in data.labels if key in fitted]
        order = (*labels, data.dim, ..., *data.space)
        values = variable.transpose(*order, missing_dims="ignore").data
        # A label that the fit lacks shares the one fit.
        values = values[tuple(slice(None) if key in labels else None for key in data.labels)]
        n_axes = len(data.labels)
        return np.broadcast_to(values, self.series.shape[:n_axes] + values.shape[n_axes:])

    def like(self, template: xr.DataArray, values: Array) -> xr.DataArray:
        """Put new values in `template`, with the data's units, and warn if they leave its range.

        They lie over the labels, any dimension that `template` adds, time and the cells.
        """
        record = self.data._record
        check_result(record, None, self.fit.dataset, values)
        added = (str(key) for key in template.dims if key not in record.array.dims)
        labels = (*record.labels, *added)
        shape = [template.sizes[key] for key in (*labels, record.dim, *record.space)]
        return like_input(replace(record, array=template, labels=labels), values.reshape(shape))


def run_folds(
    fold: Callable[[int], _Outcome],
    groups: Sequence[Any],
    context: Callable[[Any], str],
    progress: bool | None,
) -> list[_Outcome]:
    """Run a fit for each held-out group, under one progress bar and with one warning for all.

    `context` opens a message about some of the groups.
    """
    outcomes, findings = [], {}
    for code in Progress(progress).track(range(len(groups)), "cross-validation"):
        try:
            with collected() as messages:
                outcomes.append(fold(code))
        except ValueError as error:
            raise ValueError(f"{context(groups[code])}: {error}") from None
        if messages:
            findings[groups[code]] = messages[0]
    if findings:
        first = next(iter(findings.values()))
        warn(f"{context(listing(findings))}, the fit gave warnings. The first was: {first}")
    return outcomes
