"""Compare the attributes that say what a variable's numbers mean, other than its units."""

import re

import numpy as np
import xarray as xr

from xdenoise._labels.cf.quantities import enum_of
from xdenoise._labels.cf.values import as_numbers
from xdenoise._labels.messages import as_text

_MEANINGS = (
    *("standard_name", "cell_methods", "positive", "units_metadata", "compress"),
    *("month_lengths", "leap_year", "leap_month"),
)
_FLAG_NUMBERS = ("flag_values", "flag_masks")
_FLAG_WORDS = ("flag_meanings", "flag_assessments")


def difference(ours: xr.Variable, theirs: xr.Variable) -> str | None:
    """Return in what two variables contradict each other. What only one declares is no such."""
    if (flags := _flags(ours)) and (others := _flags(theirs)) and flags != others:
        keys = [key for key in (*_FLAG_WORDS, *_FLAG_NUMBERS) if key in ours.attrs | theirs.attrs]
        unequal = (key for key in keys if _words(ours, key) != _words(theirs, key))
        return _contrast(ours, theirs, next(unequal))
    if (members := enum_of(ours)) and enum_of(theirs) and members != enum_of(theirs):
        return f"the enums {members} and {enum_of(theirs)}"
    for key in _MEANINGS:
        first, second = _words(ours, key), _words(theirs, key)
        if first and second and first != second and "unknown" not in first + second:
            return _contrast(ours, theirs, key)
    return None


def _contrast(ours: xr.Variable, theirs: xr.Variable, key: str) -> str:
    first, second = (" ".join(_words(one, key)) for one in (ours, theirs))
    return f"the {key} {first!r} and {second!r}"


def _words(variable: xr.Variable, key: str) -> list[str]:
    """Return an attribute without its case, spacing and comments, and numbers of any type alike."""
    attribute = variable.attrs.get(key, "")
    if (numbers := as_numbers(attribute)).size:
        return [str(number).removesuffix(".0") for number in numbers.tolist()]
    text = " ".join(map(as_text, np.ravel(attribute).tolist())).lower()
    if key == "cell_methods":
        text = re.sub(r"\(.*?\)", "", text).replace(":", ": ")
    return text.split()


def _flags(variable: xr.Variable) -> set[tuple[tuple[str, str], ...]]:
    """Return what is declared of each flag, in whatever order they are listed."""
    columns = {key: _words(variable, key) for key in (*_FLAG_NUMBERS, *_FLAG_WORDS)}
    return {
        tuple((key, words[at]) for key, words in columns.items() if at < len(words))
        for at in range(max(map(len, columns.values())))
    }
