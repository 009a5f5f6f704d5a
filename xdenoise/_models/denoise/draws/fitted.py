"""What the draws need of a saved fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.apply.filtering import Kind
from xdenoise._models.denoise.estimators.traits import traits_of
from xdenoise._models.denoise.gaps.factor_model import GapModel

FIELDS = (
    *("time_mean", "filters", "basis", "gap_patterns", "gap_precision"),
    *("noise_std", "mode_kind"),
)
"""Only a filter in time has the last."""


@dataclass(frozen=True)
class Fitted:
    """The fit of one panel, in the data's units, with the cells flat and last."""

    name: str
    """What messages call the array."""
    filters: Array
    basis: Array
    gap_model: GapModel
    noise_std: Array
    n_steps: int
    """Of the record that was fitted, or 0 if that is not known."""
    noise_memory: int
    filters_in_time: bool

    @property
    def mean(self) -> Array:
        """NaN in a cell without a fit."""
        return self.gap_model.mean


def fitted_from(
    read: Callable[[str], Array], attrs: Mapping[Any, Any], n_steps: int, name: str = "the array"
) -> Fitted:
    """Gather the `FIELDS` of one panel, without the modes that only pad it."""
    filters = np.asarray(read("filters"), float)
    filters_in_time = traits_of(attrs).filters_in_time
    # The modes for a trend and for the area mean give back what the others lost, as the draws do.
    slow = read("mode_kind") != Kind.TAPS if filters_in_time else np.zeros(len(filters), bool)
    used = filters.any(axis=1) & ~slow
    gap_fields = (read(field) for field in ("time_mean", "gap_patterns", "gap_precision"))
    return Fitted(
        name=name,
        filters=filters[used],
        basis=np.nan_to_num(read("basis")[used]),
        gap_model=GapModel(*(np.asarray(field, float) for field in gap_fields)),
        noise_std=np.nan_to_num(read("noise_std")),
        n_steps=n_steps,
        noise_memory=int(attrs.get("noise_memory", 0)),
        filters_in_time=filters_in_time,
    )
