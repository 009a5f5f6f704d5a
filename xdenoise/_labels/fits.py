"""The one way in which forecasts, plots and summaries read a fit and its data.

`Diagnostics` is a fit alone, `Observations` are data alone, and a `Projection` is the two matched.
Callers need not know the saved format, the estimator's name, or how labels are matched.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels import saved
from xdenoise._labels.cf.units import difference_attrs
from xdenoise._labels.dispatch import fit_for
from xdenoise._labels.inputs.durations import NoiseMemory, memory_in_steps
from xdenoise._labels.inputs.matching import positions
from xdenoise._labels.inputs.record import Record, Space, read_record
from xdenoise._labels.inputs.steps import runs_backwards
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.messages import as_text as as_text
from xdenoise._labels.messages import collected, listing, warn
from xdenoise._labels.names import free_name as free_name
from xdenoise._labels.names import own_name
from xdenoise._labels.results.output import like_input
from xdenoise._labels.results.ranges import check_result
from xdenoise._math.types import Array
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.types import Traits
from xdenoise._runtime.limits import require_memory as require_memory
from xdenoise._runtime.progress import Progress
from xdenoise._runtime.threads import GRAPH_LOCK

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class Diagnostics:
    """The diagnostics of one variable, fresh or reopened."""

    dataset: xr.Dataset

    @classmethod
    def read(cls, diagnostics: Any) -> Self:
        """Check what a user passed as the diagnostics of one variable."""
        return cls(saved.unwrap(diagnostics, "signal_rank"))

    def __contains__(self, name: str) -> bool:
        return self.own_name(name) in self.dataset

    def __getitem__(self, name: str) -> xr.DataArray:
        return saved.unwrap(self.dataset, name)[self.own_name(name)]

    def own_name(self, name: str) -> str:
        """Return what this fit calls one of our dimensions or variables, such as `mode`."""
        return own_name(self.dataset.attrs, name)

    def isel(self, at: Mapping[Hashable, Any]) -> Self:
        """Select positions along the dimensions."""
        return replace(self, dataset=self.dataset.isel(at))

    @property
    def traits(self) -> Traits:
        """Those of the estimator that made the fit."""
        return traits_of(self.dataset.attrs)

    @property
    def dim(self) -> str:
        """The time dimension."""
        return saved.roles(self.dataset)[0]

    @property
    def space(self) -> list[str]:
        """The dimensions of the cells."""
        return list(saved.roles(self.dataset)[1])

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The further dimensions, whose every label has a fit of its own."""
        return self["signal_rank"].dims

    @property
    def noise_memory(self) -> int:
        """The steps after which the fit takes the noise to be forgotten."""
        return int(self.dataset.attrs.get("noise_memory", 0))

    @property
    def has_fit(self) -> xr.DataArray:
        """Which labels were fitted. The others had too little data, and hold only padding."""
        coverage, rank = self["valid_fraction"].transpose(*self.labels, ...), self["signal_rank"]
        return rank.copy(data=np.isfinite(coverage.values).reshape(*rank.shape, -1).any(axis=-1))

    @property
    def stamps(self) -> pd.Index | None:
        """The time stamps from old to new, if there are any."""
        return _stamps(self.dataset, self.dim)


class Observations:
    """A checked DataArray, decoded and without a pint wrapper, and the roles of its dimensions."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.array, self.name = record.array, record.stack.name
        self.labels, self.dim, self.space = record.labels, record.dim, record.space
        self.forwards = slice(None, None, -1 if record.backwards else 1)
        """The index along time that puts the oldest step first."""
        self.stamps = _stamps(record.array, record.dim)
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
    fit: Diagnostics
    series: Any
    """The data's factors, lazy if they are, and a last column that is NaN at empty steps."""

    @classmethod
    def read(cls, data: xr.DataArray, diagnostics: Any) -> Self:
        """Check that the fit suits the data, as `apply` does, and project them on its filters."""
        record, fit = saved.match(data, fit_for(data, diagnostics))
        series = saved.factors(record, fit)
        observations = Observations(record)
        return cls(observations, Diagnostics(fit), series[..., observations.forwards, :])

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


def describe_method(attrs: Mapping[Any, Any]) -> str:
    """Return the method of a fit, with the settings that change what its figures mean."""
    notes = [f"{attrs['estimator']} estimator"] if "estimator" in attrs else []
    if memory := attrs.get("noise_memory"):
        notes.append(f"noise memory of {memory} step{'' if memory == 1 else 's'}")
    flags = {"weighted": "weighted", "standardize": "standardized", "fill_gaps": "gaps filled"}
    notes += [note for flag, note in flags.items() if attrs.get(flag)]
    return attrs["method"] + (f" ({', '.join(notes)})" if notes else "")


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


def _stamps(owner: xr.DataArray | xr.Dataset, dim: str) -> pd.Index | None:
    if dim not in owner.coords or owner[dim].ndim != 1:
        return None
    stamps = owner.indexes[dim] if dim in owner.indexes else pd.Index(owner[dim].values)
    return stamps[::-1] if runs_backwards(owner, dim) else stamps
