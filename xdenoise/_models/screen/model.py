"""`screen`, as a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._drawing.selection import Outcome
from xdenoise._errors import TooLittleDataError
from xdenoise._labels import flags
from xdenoise._labels.bounds import Limits, as_setting, given_bounds
from xdenoise._labels.cf.values import PACKING, VALID_RANGE, valid_range
from xdenoise._labels.events import events_of
from xdenoise._labels.inputs.record import Record
from xdenoise._labels.saved import SavedFit
from xdenoise._labels.schema import Schema
from xdenoise._math.types import Array
from xdenoise._models.protocol import CANNOT_FILL, Applied, Model, panels
from xdenoise._models.screen import fit as fitting
from xdenoise._models.screen import scan
from xdenoise._models.screen.checks.evidence import BRIEF
from xdenoise._models.screen.fit import ScreenFit
from xdenoise._models.screen.labelled import figure, summary
from xdenoise._models.screen.labelled import saved as saving
from xdenoise._models.screen.types import FEWEST_VALUES, Norms
from xdenoise._runtime import passes, windows
from xdenoise._runtime.layout import Stack, even_slices
from xdenoise._runtime.limits import require_room
from xdenoise._runtime.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLAGS = np.array([flags.MEANINGS.index(each.name.lower()) for each in scan.Verdict], np.int8)
_DECLARED = "declared_range"
_WINDOW_VALUES = 2**18
"""A window is held about a dozen times over."""
_FEWEST_STEPS, _MOST_HALO = 192, 512
"""With fewer steps, or a longer halo, the halos would be much of the work."""


@dataclass(frozen=True)
class Screen(Model[ScreenFit]):
    """Flag the bad values, and make them gaps."""

    threshold: float
    bounds: Limits | None
    works_alone = True

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": "screen", "threshold": self.threshold} | as_setting(self.bounds)

    @classmethod
    def schema(cls, settings: Mapping[Any, Any]) -> Schema:
        return saving.SCHEMA

    def require_room(self, stacks: Sequence[Stack]) -> None:
        require_room(stacks, n_results=2, n_flags=1)
        for stack in stacks:
            fitting.require_room(stack)

    def fit(
        self, records: Sequence[Record], progress: Progress
    ) -> list[ScreenFit | TooLittleDataError]:
        trusted = [_trusted(record, flags.input_flags(record)) for record in records]
        solvers = [
            fitting.fit(panel, record.backwards, _rules(record, self.settings))
            for record, panel in panels(trusted)
        ]
        batches = even_slices(len(solvers), fitting.n_together([each.stack for each in records]))
        return [outcome for batch in batches for outcome in passes.run(solvers[batch], progress)]

    def findings(self, fit: ScreenFit) -> Iterable[str]:
        if fit.n_sparse:
            yield (
                f"has too few values in {fit.n_sparse} of its cells to learn what is usual there, "
                f"which takes {FEWEST_VALUES}. They were checked only for bounds and codes."
            )

    def save(self, record: Record, fits: Sequence[ScreenFit | None]) -> xr.Dataset:
        declared = valid_range(record.array)
        known = {_DECLARED: list(declared)} if np.isfinite(declared).any() else {}
        return saving.SCHEMA.build(record, fits, self.settings | known)

    @classmethod
    def apply(
        cls, record: Record, saved: xr.Dataset, fill_gaps: bool, progress: Progress
    ) -> Applied:
        if fill_gaps:
            raise ValueError(CANNOT_FILL)
        require_room([record.stack], n_results=2, n_flags=1)
        earlier = flags.input_flags(record)
        stack, real = _trusted(record, earlier).stack, record.stack.result_dtype
        steps = max(_WINDOW_VALUES // stack.n_cells, _FEWEST_STEPS)
        rules, halo = _rules(record, saved.attrs), min(steps // 8 + BRIEF, _MOST_HALO)
        kernel = partial(_on_window, rules)
        sweep = windows.Sweep("screening", kernel, (real, np.int8, real), steps, halo)
        norms = saving.to_norms(record, saved)
        values, flag, departure = windows.run(stack, norms, sweep, record.backwards, progress)
        if earlier is not None:
            flag = flags.flag_of_repair(values, values, flags.first_reason(earlier, flag))
        return Applied(values, {"flag": flag, "departure": departure}, _range(record, rules))

    @classmethod
    def events(cls, outcome: Outcome) -> pd.DataFrame:
        return events_of(outcome.fit["flag"], outcome.fit["departure"], outcome.fit.dim)

    @classmethod
    def summary(cls, fit: SavedFit) -> dict[str, str]:
        return summary.row(fit)

    @classmethod
    def figure(cls, outcome: Outcome, sel: Mapping[str, Any], modes: int) -> "Figure":
        return figure.draw(outcome, sel)


def _trusted(record: Record, earlier: Any) -> Record:
    """Return the record without the values that its own flags mark bad."""
    values = flags.without_faults(record.stack.data, earlier)
    return replace(record, stack=replace(record.stack, data=values))


def _rules(record: Record, settings: Mapping[Any, Any]) -> scan.Rules:
    """Take the bounds that were given, or else the data's valid range, or else the fit's."""
    declared = valid_range(record.array)
    fallback = declared if np.isfinite(declared).any() else settings.get(_DECLARED, declared)
    low, high = given_bounds(settings) or fallback
    return scan.Rules(float(settings["threshold"]), (float(low), float(high)))


def _range(record: Record, rules: scan.Rules) -> dict[str, Any]:
    """Return the attributes of the declared range, if the result keeps to it."""
    array, (low, high) = record.array, valid_range(record.array)
    if rules.limits[0] < low or rules.limits[1] > high:
        return {}
    if array.dtype.kind == "f" and not PACKING & array.encoding.keys():
        return {key: array.attrs[key] for key in VALID_RANGE if key in array.attrs}
    unpacked = {"valid_min": low, "valid_max": high}
    real = record.stack.result_dtype.type
    return {key: real(limit) for key, limit in unpacked.items() if np.isfinite(limit)}


def _on_window(rules: scan.Rules, norms: Norms, values: Array) -> tuple[Array, flags.Flags, Array]:
    good, verdicts, departure = scan.screen(rules, norms, values)
    return good, _FLAGS[verdicts], departure
