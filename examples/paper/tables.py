"""Read a table of dates and numbers, as downloaded or as a spreadsheet saved it again.

A date or a number is read only if the whole file allows one reading of it.
"""

import codecs
import csv
import datetime
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

_MISSING = {"", ".", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_DATE = re.compile(
    r"(?P<day>\d{1,4}[-/. ]+\w{1,9}[-/. ]+\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}|\d{8})"
    r"([ T]\d{1,2}:\d\d.*)?"
)
_DATE_FORMATS = [
    *("%Y-%m-%d", "%Y%m%d", "%b-%d-%Y", "%B-%d-%Y"),
    *(f"{day}-{year}" for day in ("%m-%d", "%d-%m", "%d-%b", "%d-%B") for year in ("%Y", "%y")),
]

Row = tuple[int, list[str]]
"""A line number, and the cells."""


class TableError(ValueError):
    """The file cannot be read without guessing."""


def read_table(
    path: Path, plausible: Callable[[pd.DatetimeIndex], bool], rule: str
) -> pd.DataFrame:
    """Return the numbers by date, oldest first. `plausible` tests the dates, as `rule` says."""
    rows, delimiter = _split(_decode(path.read_bytes()))
    first = next((at for at, (_, cells) in enumerate(rows) if _DATE.fullmatch(cells[0])), None)
    if first is None:
        raise TableError("no line starts with a date. Put dates such as 2020-01-31 in column 1.")
    names = _header(rows[:first], rows[first])
    body = rows[first:]
    for line, cells in body:
        if len(cells) <= len(names) or any(cells[len(names) + 1 :]):
            raise TableError(
                f"line {line} has {len(cells)} fields and the header has {len(names) + 1}. Remove "
                "notes below the table, quote any number with a comma, or download the file again."
            )
    dates = _dates(body, plausible, rule)
    values = _numbers([(line, cells[1 : len(names) + 1]) for line, cells in body], delimiter)
    return pd.DataFrame(values, dates, names).sort_index()


def _decode(raw: bytes) -> str:
    if raw.startswith((b"PK", b"\xd0\xcf")):
        raise TableError("this is a workbook or an archive. Save the table as CSV.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")  # the code page changes no date and no digit


def _split(text: str) -> tuple[list[Row], str]:
    """Return the rows that hold anything, cut at the first delimiter that most lines have."""
    lines = [line for line in text.splitlines() if line.strip()]
    common = (mark for mark in "\t;|" if sum(mark in line for line in lines) > len(lines) / 2)
    delimiter = next(common, ",")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip(" \t\xa0\x1a") for cell in row]) for row in reader]
    except csv.Error as error:
        raise TableError(f"line {reader.line_num} is not CSV ({error}). Save it as CSV.") from None
    return [row for row in rows if any(row[1]) and not row[1][0].startswith("#")], delimiter


def _header(above: list[Row], first: Row) -> list[str]:
    """Return the names of the series: the last row of words above the dates."""
    above = [row for row in above if not row[1][0].lower().startswith("transform")]  # FRED-MD's
    words = [row for row in above if any(re.search(r"[^\W\d]", cell) for cell in row[1][1:])]
    if not words:
        raise TableError(f"no names stand above line {first[0]}. Add a header that has them.")
    for line, cells in above:
        # Among its lines of words, yfinance names the field of each column.
        if {"volume"} <= (low := {cell.lower() for cell in cells}) or {"open", "high"} <= low:
            raise TableError(f"line {line} names several fields. Keep one column for each series.")
        if line > words[-1][0] and any(cells[1:]):
            raise TableError(
                f"line {line} starts with {cells[0]!r}, and is neither the header nor dated. "
                "Remove it, or write its date as 2020-01-31."
            )
    line, (_, *names) = words[-1]
    while not names[-1]:
        names.pop()
    if "" in names or len(set(names)) < len(names):
        raise TableError(
            f"line {line}, the header, has an empty or a repeated name. Give each series its own, "
            "and remove any other row of words between the names and the dates."
        )
    return names


def _dates(
    body: list[Row], plausible: Callable[[pd.DatetimeIndex], bool], rule: str
) -> pd.DatetimeIndex:
    texts = pd.Index([_plain_date(cells[0]) for _, cells in body])
    tried = [pd.to_datetime(texts, format=form, errors="coerce") for form in _DATE_FORMATS]
    readings = [_in_the_past(dates) for dates in tried if not dates.hasnans]
    if not readings:
        line, cells = body[min(tried, key=lambda dates: dates.isna().sum()).isna().argmax()]
        raise TableError(
            f"line {line} starts with {cells[0]!r}, which is not a date like the others. Write all "
            "dates as 2020-01-31, and remove notes and totals."
        )
    if readings[0].has_duplicates:
        line, cells = body[readings[0].duplicated().argmax()]
        raise TableError(f"line {line} repeats the date {cells[0]}. Keep one row for each date.")
    kept = {tuple(dates): dates for dates in readings if plausible(dates.sort_values())}
    if not kept:
        raise TableError(f"the dates must be {rule}. Download the file again, or mend its rows.")
    if len(kept) > 1:
        raise TableError(
            f"dates such as {body[-1][1][0]} could have the day or the month first. Write them as "
            "2020-01-31."
        )
    return kept.popitem()[1]


def _plain_date(text: str) -> str:
    found = _DATE.fullmatch(text)
    return re.sub(r"[-/., ]+", "-", found["day"]) if found else ""


def _in_the_past(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Read the year 59 as 1959: these are records, not plans."""
    ahead = dates.year > datetime.date.today().year + 1
    return dates.where(~ahead, dates - pd.DateOffset(years=100))


def _numbers(body: list[Row], delimiter: str) -> np.ndarray:
    readings, failures = [], []
    for decimal, grouping in (".,", ",."):
        pattern = re.compile(
            rf"[-+]?([1-9]\d{{0,2}}([{grouping} '’\xa0\u202f]\d{{3}})+|\d+|(?=[{decimal}]\d))"
            rf"([{decimal}]\d*)?([eE][-+]?\d+)?"
        )
        plain = str.maketrans(decimal, ".", f"{grouping} '’\xa0\u202f")
        try:
            readings.append(np.array([_row(row, pattern, plain) for row in body]))
        except TableError as error:
            failures.append(error)
        if readings and delimiter == "," and not any("," in "".join(row[1]) for row in body):
            break
    if not readings:
        raise TableError(max(failures, key=lambda error: error.args[1]).args[0])
    if len(readings) == 2 and not np.array_equal(*readings, equal_nan=True):
        raise TableError(
            "its points or commas could mark decimals or thousands. Save it with commas between "
            "the fields, decimal points, and no separator of thousands."
        )
    return readings[0]


def _row(row: Row, pattern: re.Pattern[str], plain: dict[int, int | None]) -> Sequence[float]:
    line, values = row[0], []
    for cell in row[1]:
        if cell.lower() in _MISSING:
            values.append(np.nan)
        elif pattern.fullmatch(text := cell.replace("−", "-").strip("$€£ \xa0")):
            values.append(float(text.translate(plain)))
        else:
            raise TableError(
                f"line {line} holds {cell!r}, which is not a number like the others. Write it as "
                "1234.5, or leave a missing value empty.",
                line,
            )
    return values
