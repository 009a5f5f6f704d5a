"""Open diagnostics, fresh or reopened, whichever model wrote them."""

import json
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import xarray as xr

from xdenoise._labels.inputs.steps import stamps_of
from xdenoise._labels.names import nodes_for, own_name

NEWEST_FORMAT = 3
"""A saved fit gets a higher format only if a release that reads a lower one would misapply it."""


@dataclass(frozen=True)
class SavedFit:
    """The diagnostics of one variable, as summaries and pictures read them: by our own names."""

    dataset: xr.Dataset
    reference: str
    """The `reference` of its schema."""
    may_compute: bool = False
    """Whether a summary may read what is lazy. Showing a result must not."""

    def __contains__(self, name: str) -> bool:
        return self.own_name(name) in self.dataset

    def __getitem__(self, name: str) -> xr.DataArray:
        return unwrap(self.dataset, name)[self.own_name(name)]

    def own_name(self, name: str) -> str:
        """Return what this fit calls one of our dimensions or variables, such as `mode`."""
        return own_name(self.attrs, name)

    def isel(self, at: Mapping[Hashable, Any]) -> Self:
        """Select positions along the dimensions."""
        return replace(self, dataset=self.dataset.isel(at))

    def at_hand(self, name: str) -> bool:
        """Return whether the fit has this variable, and it may be read now."""
        return name in self and (self.may_compute or self[name].chunks is None)

    @property
    def attrs(self) -> Mapping[Hashable, Any]:
        """The method, its settings and the roles of the dimensions."""
        return self.dataset.attrs

    @property
    def dim(self) -> str:
        """The time dimension."""
        return roles(self.dataset)[0]

    @property
    def space(self) -> list[str]:
        """The dimensions of the cells."""
        return list(roles(self.dataset)[1])

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The further dimensions, whose every label has a fit of its own."""
        return tuple(dim for dim in self[self.reference].dims if dim not in self.space)

    @property
    def has_fit(self) -> xr.DataArray:
        """Which labels were fitted. The others had too little data, and hold only padding."""
        reference = self[self.reference]
        return reference.notnull().any([dim for dim in self.space if dim in reference.dims])

    @property
    def stamps(self) -> pd.Index | None:
        """The time stamps from old to new, if there are any."""
        return stamps_of(self.dataset, self.dim)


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
    if lacking := [name for name in needed if own_name(diagnostics.attrs, name) not in diagnostics]:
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
    if int(found) > NEWEST_FORMAT:
        raise ValueError(
            f"This fit has xdenoise_format {found}, and this release reads up to {NEWEST_FORMAT}. "
            "Upgrade xdenoise to use it."
        )


def require_dimensions(
    fit: xr.Dataset | xr.DataArray | xr.Variable, names: Iterable[Hashable]
) -> None:
    """Raise if the user has selected along a dimension that the fit needs."""
    if cut := [name for name in names if name not in fit.dims]:
        raise ValueError(
            f"The diagnostics have lost the dimension {cut[0]!r}, perhaps to .sel or .isel. Pass "
            "them whole, as the method returned them."
        )


def roles(fit: xr.Dataset) -> tuple[str, tuple[str, ...]]:
    """Return the `dim` and `space` of a fit."""
    return str(fit.attrs["dim"]), tuple(json.loads(fit.attrs["space"]))


def fit_for(array: Any, fits: Any) -> Any:
    """Return the array's own node if `fits` is a tree that has one, and otherwise `fits`."""
    if isinstance(fits, xr.DataTree) and isinstance(array, xr.DataArray):
        for node in nodes_for([array.name], fits).values():
            return fits.children[node]
    return fits


def by_variable(diagnostics: xr.Dataset | xr.DataTree) -> dict[str, xr.Dataset]:
    """Return the diagnostics of each variable, by the name of its node."""
    if isinstance(diagnostics, xr.DataTree) and (diagnostics.children or not diagnostics.data_vars):
        return {name: node.to_dataset() for name, node in diagnostics.children.items()}
    return {diagnostics.attrs.get("variable", "(unnamed)"): unwrap(diagnostics)}


def describe_method(attrs: Mapping[Any, Any]) -> str:
    """Return the method of a fit, with the settings that change what its figures mean."""
    notes = [f"{attrs['estimator']} estimator"] if "estimator" in attrs else []
    if steps := attrs.get("noise_memory"):
        notes.append(f"noise memory of {steps} step{'' if steps == 1 else 's'}")
    if "tile" in attrs:
        notes.append(f"tile={attrs['tile']}")
    flags = {
        "weighted": "weighted",
        "standardize": "standardized",
        "fill_gaps": "gaps filled",
        "applied": "an earlier fit, applied",
    }
    notes += [note for flag, note in flags.items() if attrs.get(flag)]
    return attrs["method"] + (f" ({', '.join(notes)})" if notes else "")
