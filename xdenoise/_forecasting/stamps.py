"""Continue a record's time stamps, by the spacing that explains the most of its recent steps.

`xr.infer_freq` and `xr.date_range` know the calendars. The other spacings here are those for which
`infer_freq` gives None: numbers, short steps with rounding error, the middle or a fixed day of each
month (as climate models stamp their means), and dates that recur each year.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_RECENT = 400
"""The stamps that are looked at: over a year of days, and no era with another spacing."""
_WINDOW = 8
"""One holiday defeats `infer_freq`, so it gets short runs. Eight working days span a weekend."""
_MIN_SHARE = 0.9
"""Of the steps, for a spacing to be followed. Holidays take about 4% of business days."""
_JITTER = 1e-3
"""Of a step: stamps that were stored as floats are not exact."""


@dataclass(frozen=True)
class Spacing:
    """A way from one stamp to the next."""

    name: str
    advance: Callable[[Any], Any]
    tolerance: Any
    share: float = 0.0
    """Of the record's steps that obey it."""

    def explains(self, stamps: pd.Index) -> float:
        """Return the share of the recent steps that obey this spacing."""
        pairs, hits = list(pairwise(_recent(stamps))), 0
        for before, after in pairs:
            with suppress(KeyError, ValueError):  # it leads to no date of this calendar
                hits += bool(abs(self.advance(before) - after) <= self.tolerance)
        return hits / len(pairs) if pairs else 1.0

    def following(self, stamps: pd.Index, count: int) -> Any:
        """Return `count` more stamps of the same type, or None if the calendar has none."""
        later = _recent(stamps[-1:])
        try:
            for _ in range(count):
                later.append(self.advance(later[-1]))
        except (KeyError, ValueError):
            return None
        if isinstance(stamps, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(later[1:], freq=stamps.freq)
        if stamps.dtype.kind in "iu":
            fits = later[-1] <= np.iinfo(stamps.dtype).max
            return np.array(later[1:], stamps.dtype if fits else np.int64)
        if stamps.inferred_type == "date":
            return np.array([stamp.date() for stamp in later[1:]])
        return pd.Index(later[1:], dtype=stamps.dtype)


def infer(stamps: pd.Index) -> Spacing | None:
    """Return the first of the spacings that explain the most steps, if that is nearly all."""
    recent = _recent(stamps)
    last = recent[-1]
    if len(recent) < 2 or not (isinstance(last, int | float | timedelta) or hasattr(last, "hour")):
        return None
    lengths = sorted(after - before for before, after in pairwise(recent))
    step = lengths[(len(lengths) - 1) // 2]
    tolerance = step * _JITTER
    if stamps.dtype.kind == "f":
        tolerance += min(2 * float(np.spacing(stamps.dtype.type(abs(last)))), step / 4)
        step = float(np.mean([length for length in lengths if abs(length - step) <= tolerance]))
    best = None
    for name, advance in _candidates(recent, step):
        spacing = Spacing(name, advance, tolerance)
        if (share := spacing.explains(stamps)) >= _MIN_SHARE and (not best or share > best.share):
            best = replace(spacing, share=share)
        if share == 1:
            break
    return best


def _recent(stamps: pd.Index) -> list[Any]:
    """Return the last stamps, as objects that can be subtracted."""
    stamps = stamps[-_RECENT:]
    if stamps.inferred_type == "date":
        stamps = pd.DatetimeIndex(stamps)
    return (stamps.asi8 if isinstance(stamps, pd.PeriodIndex) else stamps).tolist()


def _candidates(recent: list[Any], step: Any) -> Iterator[tuple[str, Callable[[Any], Any]]]:
    # Steps of less than a day have one length in any calendar, and when the clocks change.
    calendar = hasattr(recent[-1], "month") and step > timedelta(hours=22)
    for frequency in _frequencies(recent) if calendar else ():
        name = "business days" if frequency == "B" else f"the frequency {frequency!r}"
        yield name, partial(_next_date, frequency)
    if calendar and step.days >= 28:
        months = round(step.days / 30.4)
        yield f"the same day, every {months} month(s)", partial(_same_day, months)
        yield f"the midpoint, every {months} month(s)", partial(_midpoint, months)
    yield f"steps of {step}", lambda stamp: stamp + step
    if hasattr(recent[-1], "month"):
        yield "the dates of earlier years", _as_in_earlier_years(recent, step)


def _frequencies(dates: list[Any]) -> list[str]:
    """Return the frequency of all the dates, or else those of their short runs."""
    if isinstance(dates[0], datetime):
        index = pd.DatetimeIndex(dates).tz_localize(None).round("min")
    else:
        index = xr.CFTimeIndex(dates).round("min")
    if len(index) >= 3 and (frequency := xr.infer_freq(index)):
        return [frequency]
    runs = (index[end - _WINDOW : end] for end in range(len(index), _WINDOW - 1, -_WINDOW))
    return list(dict.fromkeys(filter(None, map(xr.infer_freq, runs))))


def _next_date(frequency: str, date: Any) -> Any:
    own = {} if isinstance(date, datetime) else {"calendar": date.calendar, "use_cftime": True}
    first, second = xr.date_range(date, periods=2, freq=frequency, **own)
    return first if first > date else second


def _same_day(months: int, date: Any) -> Any:
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    return date.replace(year=year, month=month + 1)


def _midpoint(months: int, date: Any) -> Any:
    first = date.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    start, end = (_same_day(n * months - months // 2, first) for n in (1, 2))
    return start + (end - start) / 2


def _as_in_earlier_years(dates: list[Any], step: Any) -> Callable[[Any], Any]:
    """Learn dates that recur each year: winters only, ten-day periods, rounded mid-months."""
    fields = ("month", "day", "hour", "minute", "second")

    def place(date: Any) -> tuple[int, ...]:
        return tuple(getattr(date, field) for field in fields)

    seen = Counter((place(one), two.year - one.year, place(two)) for one, two in pairwise(dates))
    table = {at: (years, to) for (at, years, to), count in seen.most_common()[::-1] if count > 1}

    def advance(date: Any) -> Any:
        at = place(date)
        if step == timedelta(days=1) and at[:2] == (2, 28) and (date + step).day == 29:
            return date + step  # a leap day, which earlier years do not show
        years, to = table[(2, 28, *at[2:]) if at[:2] == (2, 29) and at not in table else at]
        return date.replace(year=date.year + years, **dict(zip(fields, to, strict=True)))

    return advance
