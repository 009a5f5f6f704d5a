"""What a homogenization says in words: its warnings, its row of the summary, and its events."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from xdenoise._drawing.selection import Outcome
from xdenoise._labels.events import by_cell, steps_at
from xdenoise._labels.results.ranges import holds_fill_value
from xdenoise._labels.saved import SavedFit
from xdenoise._models.homogenize.core.neighbours import FEWEST, LEAST_CORRELATION
from xdenoise._models.homogenize.core.network import FEWEST_STEPS
from xdenoise._models.homogenize.fitting import NetworkFit
from xdenoise._models.homogenize.labelled.reading import timeline


def findings(fit: NetworkFit) -> Iterator[str]:
    """Say which stations could not be checked, and why."""
    if fit.extremes.fill_value is not None:
        yield holds_fill_value(fit.extremes.fill_value)
    n_stations = np.count_nonzero(~np.isnan(fit.means))
    alone = n_stations - len(fit.comparisons)
    reason = (
        f"A station needs {FEWEST} neighbours whose changes correlate with its own, by at least "
        f"{LEAST_CORRELATION} and beyond chance, over {FEWEST_STEPS} steps or more. Add nearer "
        "stations, or take means over longer steps."
    )
    if n_stations <= FEWEST:
        yield (
            f"has too few stations with data, and comes back unchanged: with {n_stations}, nothing "
            f"says which one has jumped. It takes {FEWEST + 1} or more."
        )
    elif not fit.comparisons:
        yield f"comes back unchanged, because its stations are unrelated. {reason}"
    elif alone:
        yield (
            f"comes back unchanged at {alone} of {n_stations} stations, which are unrelated to the "
            f"rest: those where diagnostics.neighbours is 0. {reason}"
        )


def row(fit: SavedFit) -> dict[str, str]:
    """Count one variable's corrections."""
    found, is_jump = fit["fault_size"].notnull(), fit["fault_start"] == fit["fault_end"]
    adjusted, n_stations = found.any(fit.own_name("fault")), fit[fit.reference].count()
    kinds = np.unique(np.where(fit["is_factor"].values[fit.has_fit.values], "factors", "offsets"))
    return {
        "stations adjusted": f"{int(adjusted.sum()):,} of {int(n_stations):,}",
        "jumps": f"{int(is_jump.sum()):,}",
        "drifts": f"{int((found & ~is_jump).sum()):,}",
        "by": " and ".join(kinds),
    }


def events(outcome: Outcome) -> pd.DataFrame:
    """Return a row for each fault within the result's steps, by cell and then by date."""
    fit, array = outcome.fit, outcome.cleaned
    if fit.dim not in array.dims:
        array = array.expand_dims(fit.dim)
    times = timeline(array, fit.dim).clock.times
    cells = [dim for dim in array.dims if dim != fit.dim]
    sizes = {dim: array.sizes[dim] for dim in cells} | dict(fit["fault_size"].sizes)

    def table(name: str) -> np.ndarray:
        return fit[name].variable.set_dims(sizes).values

    at = np.nonzero((table("fault_end") > times.min()) & (table("fault_start") <= times.max()))
    start, end, size, error = (
        table(f"fault_{name}")[at] for name in ("start", "end", "size", "error")
    )
    is_factor = table("is_factor")[at] == 1
    # A factor's size in the data's units is what it makes of the station's mean.
    mean, factor = table("time_mean")[at], np.exp(np.where(is_factor, size, np.nan))
    order = np.argsort(times)
    first, last = (order[np.searchsorted(times[order[:-1]], each)] for each in (start, end))
    columns = {
        "start": steps_at(array, fit.dim, first),
        "end": steps_at(array, fit.dim, last),
        "kind": np.where(start == end, "jump", "drift"),
        "size": np.where(is_factor, 2 * mean * np.tanh(size / 2), size),
        "standard_error": np.where(is_factor, mean * error, error),
        "logged": table("fault_logged")[at] == 1,
    }
    factors = {"factor": factor} if fit["is_factor"].any() else {}
    return by_cell(array, dict(zip(cells, at[:-1], strict=True)), columns | factors)
