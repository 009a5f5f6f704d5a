"""The one way in which forecasts, plots and summaries read a fit and its data.

`Diagnostics` is a fit alone, `Observations` are data alone, and a `Projection` is the two matched.
Callers need not know the saved format, the estimator's name, or how labels are matched.
"""

import json
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._blocks.runtime.limits import require_memory
from xdenoise._blocks.runtime.progress import Progress
from xdenoise._estimators.registry import traits_of
from xdenoise._estimators.types import Array, Traits
from xdenoise._labels import saved
from xdenoise._labels.inputs.matching import positions
from xdenoise._labels.inputs.memory import NoiseMemory, memory_in_steps
from xdenoise._labels.inputs.record import Record, Space, listing, read_record
from xdenoise._labels.inputs.steps import runs_backwards
from xdenoise._labels.inputs.weights import cell_weights
from xdenoise._labels.results.advice import warn
from xdenoise._labels.results.output import like_input

__all__ = [
    "Diagnostics",
    "NoiseMemory",
    "Observations",
    "Projection",
    "describe_method",
    "free_name",
    "require_memory",
    "run_folds",
    "warn",
]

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
        return name in self.dataset

    def __getitem__(self, name: str) -> xr.DataArray:
        return saved.unwrap(self.dataset, name)[name]

    def own_name(self, name: str) -> str:
        """Return what this fit calls one of our dimensions or variables, such as `mode`."""
        return name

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
        return str(self.dataset.attrs["dim"])

    @property
    def space(self) -> list[str]:
        """The dimensions of the cells."""
        return list(json.loads(self.dataset.attrs["space"]))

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
        coverage = self["valid_fraction"]
        return coverage.notnull().any([dim for dim in coverage.dims if dim not in self.labels])

    @property
    def stamps(self) -> pd.Index | None:
        """The time stamps from old to new, if there are any."""
        return _stamps(self.dataset, self.dim)


@dataclass(frozen=True)
class Observations:
    """A checked DataArray, and the roles of its dimensions."""

    _record: Record

    @classmethod
    def read(cls, data: xr.DataArray, dim: str, space: Space) -> Self:
        """Check the data as a method would."""
        return cls(read_record(data, dim, space))

    @property
    def array(self) -> xr.DataArray:
        """The data, decoded and without a pint wrapper."""
        return self._record.array

    @property
    def roles(self) -> tuple[tuple[str, ...], str, tuple[str, ...]]:
        """The further dimensions, time, and the dimensions of the cells."""
        return self._record.labels, self._record.dim, self._record.space

    @property
    def forwards(self) -> slice:
        """The index along time that puts the oldest step first."""
        return slice(None, None, -1 if self._record.backwards else 1)

    @property
    def stamps(self) -> pd.Index | None:
        """The time stamps from old to new, if there are any."""
        return _stamps(self.array, self._record.dim)

    @property
    def squared_units(self) -> dict[str, str]:
        """The attributes that give the units of a squared error."""
        return {} if self._record.units is None else {"units": f"({self._record.units})^2"}

    @property
    def name(self) -> str:
        """What messages call the array."""
        return self._record.stack.name

    def where(self, *labels: tuple[int, ...]) -> str:
        """Name some labels for a message, as in ` at member='r1'`, if there are any."""
        named = listing(map(self._record.describe, labels), "; ")
        return named and f" at {named}"

    def weights(self, weights: xr.DataArray | None) -> xr.Variable:
        """Return each cell's weight, matched by label."""
        if (flat := cell_weights(weights, self._record)) is None:
            return xr.Variable((), 1.0)
        shape = self._record.stack.space_shape
        return xr.Variable(self._record.space, np.nan_to_num(flat).reshape(shape))

    def in_steps(self, memory: NoiseMemory) -> int:
        """Return a `noise_memory` as a number of the data's steps."""
        return memory_in_steps(memory, self.array, self._record.dim)

    def at_each_step(self, series: xr.DataArray, called: str) -> Any:
        """Return the values of a series over time at the data's steps, matched by label."""
        dim = self._record.dim
        bare = series.drop_vars([name for name in series.coords if name != dim])
        return series.values[positions(self.array, bare, dim, called, subset=True)]

    def like(self, template: xr.DataArray, values: Array) -> xr.DataArray:
        """Put new values in `template`, with the data's units and nothing stale.

        They lie over the labels, any dimension that `template` adds, time and the cells.
        """
        labels, dim, space = self.roles
        labels += tuple(str(added) for added in template.dims if added not in self.array.dims)
        values = values.reshape([template.sizes[key] for key in (*labels, dim, *space)])
        return like_input(replace(self._record, array=template, labels=labels), values)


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
        if isinstance(diagnostics, xr.DataTree) and data.name in diagnostics.children:
            diagnostics = diagnostics.children[str(data.name)]
        fit = saved.as_fit(diagnostics)
        record, series = saved.project(data, fit)
        observations = Observations(record)
        return cls(observations, Diagnostics(fit), series[..., observations.forwards, :])

    def field(self, name: str) -> Any:
        """Return a variable of the fit in the data's order: labels, time, modes, then space."""
        array, dataset, (labels, dim, space) = self.data.array, self.fit.dataset, self.data.roles
        variable = self.fit[name].variable
        shared = [key for key in self.fit["time_mean"].dims if key in variable.dims]
        at = {key: positions(array, dataset, str(key), "the fit", subset=True) for key in shared}
        if dim in variable.dims and runs_backwards(dataset, dim):
            at[dim] = slice(None, None, -1)
        first = [key for key in labels if key in shared] + [dim] * (dim in variable.dims)
        last = [key for key in space if key in shared]
        values = variable.isel(at).transpose(*first, ..., *last).data
        # A label that the fit lacks shares the one fit.
        values = values[tuple(slice(None) if key in shared else None for key in labels)]
        shape = (*(array.sizes[key] for key in labels), *values.shape[len(labels) :])
        return np.broadcast_to(values, shape)


def describe_method(attrs: Mapping[Any, Any]) -> str:
    """Return the method of a fit, with the settings that change what its figures mean."""
    notes = [f"{attrs['estimator']} estimator"] if "estimator" in attrs else []
    notes += [f"noise memory {attrs['noise_memory']}"] if attrs.get("noise_memory") else []
    flags = {"weighted": "weighted", "standardize": "standardized", "fill_gaps": "gaps filled"}
    notes += [note for flag, note in flags.items() if attrs.get(flag)]
    return attrs["method"] + (f" ({', '.join(notes)})" if notes else "")


def free_name(name: str, taken: Iterable[Hashable]) -> str:
    """Return one of our names, changed only if the user's data have taken it."""
    return free_name(f"{name}_", taken) if name in taken else name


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
            with warnings.catch_warnings(record=True) as messages:
                warnings.simplefilter("always", UserWarning)
                outcomes.append(fold(code))
        except ValueError as error:
            raise ValueError(f"{context(groups[code])}: {error}") from None
        if messages:
            findings[groups[code]] = messages[0].message
    if findings:
        first = next(iter(findings.values()))
        warn(f"{context(listing(findings))}. The first: {first}")
    return outcomes


def _stamps(owner: xr.DataArray | xr.Dataset, dim: str) -> pd.Index | None:
    if dim not in owner.coords or owner[dim].ndim != 1:
        return None
    stamps = owner.indexes[dim] if dim in owner.indexes else pd.Index(owner[dim].values)
    return stamps[::-1] if runs_backwards(owner, dim) else stamps
