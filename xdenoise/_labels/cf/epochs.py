"""Read the reference time of `days since 2000-01-01 06` as UDUNITS does (CF 4.4).

xarray and cftime skip what they do not expect, such as an hour without its minutes.
"""

import datetime
import re
from typing import NamedTuple

_EPOCH = re.compile(
    r"""
    (?: (?P<year>[-+]?\d{1,4}) (?:-(?P<month>\d\d?) (?:-(?P<day>\d\d?))?)?
      | (?P<packed_date>\d{8}) )
    (?: (?:[T_]|\s+)
        (?: (?P<hour>\d\d?) (?::(?P<minute>\d\d?) (?::(?P<second>\d\d?(?:\.\d*)?))?)?
          | (?P<packed_clock>\d{4}(?:\d\d(?:\.\d*)?)?) )
        (?: (?:\s*(?P<sign>[-+])|\s+) (?P<zone_hours>\d\d??) (?::?(?P<zone_minutes>\d\d))? )?
    )?
    \s* (?:Z|UTC|GMT)?
    """,
    re.VERBOSE | re.IGNORECASE,
)
"""A zone needs a time of day before it. UDUNITS takes `2000-01-01 +6` for six o'clock."""


class Epoch(NamedTuple):
    """A day, in whatever calendar, and the time since its midnight in UTC."""

    year: int
    month: int
    day: int
    clock: datetime.timedelta


def read_epoch(text: str) -> Epoch | None:
    """Return the reference time, or None unless all of the text has one clear meaning."""
    if not (found := _EPOCH.fullmatch(text.strip())):
        return None
    date = found.group("year", "month", "day")
    if packed := found["packed_date"]:
        date = packed[:4], packed[4:6], packed[6:]
    clock = found.group("hour", "minute", "second")
    if packed := found["packed_clock"]:
        clock = packed[:2], packed[2:4], packed[4:]
    year, month, day = (int(part or 1) for part in date)
    hour, minute, second = (float(part or 0) for part in clock)
    zone = 60 * int(found["zone_hours"] or 0) + int(found["zone_minutes"] or 0)
    zone = -zone if found["sign"] == "-" else zone
    # UDUNITS loses the sign of a zone such as -0:30, which no place has.
    if hour >= 24 or minute >= 60 or second >= 61 or abs(zone) >= 24 * 60 or -60 < zone < 0:
        return None
    return Epoch(
        year, month, day, datetime.timedelta(hours=hour, minutes=minute - zone, seconds=second)
    )
