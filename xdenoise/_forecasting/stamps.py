"""Continue a record's time stamps, by the rule that explains the most of its recent steps."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

_RECENT = 400
_USUAL = 0.9
"""A rule that explains this share of the steps is followed, with a warning: holidays, lost rows."""
_JITTER = 1e-3
"""Of a step: stamps that were stored as floats are not exact."""

_Pairs = Sequence[tuple[Any, Any]]


@dataclass(frozen=True)
class Rule:
    """A way from one stamp to the next."""

    name: str
    advance: Callable[[Any], Any]
    slack: Any
    """How far a stamp may lie from where the rule puts it."""
    share: float = 0.0
    """Of the record's steps that obey it."""

    def explains(self, pairs: _Pairs) -> float:
        """Return the share of the pairs of successive stamps that obey the rule."""
        hits = 0
        for before, after in pairs:
            try:
                hits += bool(abs(self.advance(before) - after) <= self.slack)
            except (KeyError, ValueError):  # the rule leads to no date of this calendar
                continue
        return hits / len(pairs)


def recent_pairs(stamps: pd.Index) -> _Pairs:
    """Return the last pairs of successive stamps, or none if the stamps have no arithmetic."""
    recent = _as_list(stamps[-_RECENT:])
    usable = isinstance(recent[0], int | float | pd.Timedelta) or hasattr(recent[0], "hour")
    return list(pairwise(recent)) if usable else []


def _as_list(stamps: pd.Index) -> list[Any]:
    if stamps.dtype == object and stamps.inferred_type == "date":
        stamps = pd.DatetimeIndex(stamps)
    return (stamps.asi8 if isinstance(stamps, pd.PeriodIndex) else stamps).tolist()


def infer(pairs: _Pairs, dtype: Any) -> Rule | None:
    """Return the first of the rules that explain the most pairs, if that is nearly all."""
    best = None
    for rule in _candidates(pairs, dtype) if pairs else ():
        share = rule.explains(pairs)
        if share >= _USUAL and (best is None or share > best.share):
            best = Rule(rule.name, rule.advance, rule.slack, share)
        if share == 1:
            break
    return best


def following(stamps: pd.Index, rule: Rule, count: int) -> Any:
    """Return `count` more stamps, of the same type, or None if the rule runs out."""
    later = _as_list(stamps[-1:])
    try:
        for _ in range(count):
            later.append(rule.advance(later[-1]))
    except (KeyError, ValueError):
        return None
    if isinstance(stamps, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(later[1:], freq=stamps.freq)
    if stamps.dtype.kind in "iu":
        fits = later[-1] <= np.iinfo(stamps.dtype).max
        return np.array(later[1:], stamps.dtype if fits else np.int64)
    if stamps.dtype == object and stamps.inferred_type == "date":
        return np.array([stamp.date() for stamp in later[1:]])
    return pd.Index(later[1:], dtype=stamps.dtype)


def _candidates(pairs: _Pairs, dtype: Any) -> Iterator[Rule]:
    lengths = sorted(after - before for before, after in pairs)
    step, last = lengths[(len(lengths) - 1) // 2], pairs[-1][1]
    slack = step * _JITTER
    if dtype.kind == "f":
        slack += min(2 * float(np.spacing(dtype.type(abs(last)))), step / 4)
        step = float(np.mean([length for length in lengths if abs(length - step) <= slack]))
    dated = hasattr(last, "month")
    months = round(step.days / 30.4) if dated and step.days >= 28 else 0
    if months:
        for name, advance in _MONTHLY.items():
            yield Rule(f"{name}, every {months} month(s)", partial(advance, months), slack)
    if getattr(last, "tzinfo", None) and (days := round(step / pd.Timedelta(days=1))):
        # Unlike a fixed length, this keeps the time of day when the clocks change.
        yield Rule(f"steps of {days} calendar day(s)", pd.DateOffset(days=days).__radd__, slack)
    yield Rule(f"steps of {step}", lambda stamp: stamp + step, slack)
    if isinstance(last, pd.Timestamp):
        yield Rule("business days", pd.offsets.BDay().__radd__, slack)
        for name, offset in (("first", pd.offsets.BMonthBegin), ("last", pd.offsets.BMonthEnd)):
            if months:
                yield Rule(f"the {name} business day of a month", offset(months).__radd__, slack)
    if dated:
        yield Rule("the dates of earlier years", _yearly(pairs, step), slack)


def _first_day(months: int, stamp: Any) -> Any:
    """Return the first of the month that is `months` later, at the same time of day."""
    year, month = divmod(12 * stamp.year + stamp.month - 1 + months, 12)
    return stamp.replace(year=year, month=month + 1, day=1)


def _same_day(months: int, stamp: Any) -> Any:
    return _first_day(months, stamp).replace(day=stamp.day)


def _last_day(months: int, stamp: Any) -> Any:
    length = _first_day(months + 1, stamp) - _first_day(months, stamp)
    return _first_day(months, stamp).replace(day=round(length / timedelta(days=1)))


def _middle(months: int, stamp: Any) -> Any:
    midnight = stamp.replace(hour=0, minute=0, second=0, microsecond=0)
    start, end = (_first_day(n * months - months // 2, midnight) for n in (1, 2))
    return start + (end - start) / 2


_MONTHLY = {"the last day": _last_day, "the same day": _same_day, "the midpoint": _middle}


def _yearly(pairs: _Pairs, step: Any) -> Callable[[Any], Any]:
    """Learn dates that recur each year: winters only, ten-day periods, rounded mid-months."""
    fields = ("month", "day", "hour", "minute", "second")

    def place(stamp: Any) -> tuple[int, ...]:
        return tuple(getattr(stamp, field) for field in fields)

    seen = Counter((place(one), two.year - one.year, place(two)) for one, two in pairs)
    table = {at: (years, to) for (at, years, to), count in seen.most_common()[::-1] if count > 1}

    def advance(stamp: Any) -> Any:
        at = place(stamp)
        if step == timedelta(days=1) and at[:2] == (2, 28) and (stamp + step).day == 29:
            return stamp + step  # a leap day, which earlier years do not show
        years, to = table[(2, 28, *at[2:]) if at[:2] == (2, 29) and at not in table else at]
        return stamp.replace(year=stamp.year + years, **dict(zip(fields, to, strict=True)))

    return advance
