"""Compare and derive units as CF writes them (section 3.1).

UDUNITS is a C library and pint does not read `m s-1`, so the common spellings are parsed here.
Nothing is converted, and a word that is not listed equals only itself.
"""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from xdenoise._labels.cf.epochs import read_epoch
from xdenoise._labels.messages import as_text

_UNITS = {
    "m meter metre": "",
    "g gram": "",
    "s sec second": "",
    "K kelvin degk degreek": "",
    "degC degc degreec celsius degreecelsius centigrade C ℃": "",
    "degF degf degreef fahrenheit degreefahrenheit F ℉": "",
    "degree deg ° arcdeg arcdegree angulardegree degreetrue degreet degt degreenorth "
    "degreen degreeeast degreee": "",
    "rad radian": "",
    "sr steradian": "",
    "mol mole": "",
    "A ampere": "",
    "psu": "",
    "yr year": "",
    "month": "",
    "min minute": "60 s",
    "h hr hour": "3600 s",
    "d day": "86400 s",
    "week": "7 d",
    "Hz hertz": "s-1",
    "L l liter litre": "0.001 m3",
    "in inch inches": "0.0254 m",
    "ft foot feet": "0.3048 m",
    "mi mile": "1609.344 m",
    "kt kts knot": "1852 m/h",
    "N newton": "kg m s-2",
    "Pa pascal": "N m-2",
    "bar": "1e5 Pa",
    "mb": "100 Pa",
    "atm atmosphere": "101325 Pa",
    "t tonne": "1000 kg",
    "J joule": "N m",
    "W watt": "J/s",
    "V volt": "W/A",
    "S siemens": "A/V",
    "T tesla": "V s m-2",
    "% percent": "0.01",
    "ppm ppmv": "1e-6",
    "ppb ppbv": "1e-9",
    "dimensionless unitless": "1",
}
"""Spellings, and their definition. Without one, the first spelling is a base unit."""
_SPELLINGS = {word: words for words in _UNITS for word in words.split()}
_PREFIXES = {
    **{"G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "d": 0.1, "c": 0.01, "m": 1e-3, "n": 1e-9},
    **{"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "giga": 1e9, "mega": 1e6, "kilo": 1e3, "hecto": 1e2},
    **{"deci": 0.1, "centi": 0.01, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9},
    **{"p": 1e-12, "pico": 1e-12},
}
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_FACTOR = re.compile(
    r"[\s.*·]*(?P<divide>/|per\b)?\s*"
    r"(?:(?P<number>\d+\.?\d*(?:[eE][-+]?\d+)?)|(?P<word>(?:[^\W\d]|[%°℃℉])+)|\((?P<group>[^()]*)\))"
    r"(?:\s*(?:\^|\*\*)\s*)?(?P<power>[-+]?\d{1,2})?(?:-(?=[^\W\d]))?"
)
_SINCE = re.compile(r"(?i) since | (?:after|from|ref) (?=\d+-\d)")
"""UDUNITS takes these words alike. The rarer ones count only before a date."""
_Reduced = tuple[float, dict[str, int]]
"""A scale, and the powers of the base units."""


def _lookup(word: str) -> _Reduced | None:
    """Symbols are case-sensitive. Names are not, and may be plural."""
    name = word.lower().replace("degrees", "degree").replace("_", "")
    for spelling in (word, name, name.removesuffix("s")):
        if spelling in _SPELLINGS and (spelling == word or len(spelling) > 1):
            words = _SPELLINGS[spelling]
            return _reduce(_UNITS[words]) if _UNITS[words] else (1.0, {words.split()[0]: 1})
    return None


def _reduce_word(word: str) -> _Reduced:
    if found := _lookup(word):
        return found
    for prefix, scale in _PREFIXES.items():
        start = word.lower() if len(prefix) > 1 else word
        if start.startswith(prefix) and (found := _lookup(word[len(prefix) :])):
            return scale * found[0], found[1]
    return 1.0, {word: 1}


def _reduce(units: str) -> _Reduced:
    """Return units as a scale and powers of base units. Other text is its own base unit."""
    text = units.translate(_SUPERSCRIPTS).strip()
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?)?)[ _]*(?=(?:[CFK]|celsius|fahrenheit)\b)", "deg", text)
    text = re.sub(r"(?i)\b(?:deg(?:rees?)?[ _]*)(?=celsius|fahrenheit|kelvin)", "", text)
    scale, powers, at = 1.0, Counter[str](), 0
    while at < len(text):
        factor = _FACTOR.match(text, at)
        if factor is None:
            return 1.0, {text: 1}
        if factor["number"]:
            part: _Reduced = float(factor["number"]), {}
        else:
            part = _reduce_word(factor["word"]) if factor["word"] else _reduce(factor["group"])
        power = int(factor["power"] or 1) * (-1 if factor["divide"] else 1)
        with np.errstate(all="ignore"):
            scale, at = float(scale * np.float64(part[0]) ** power), factor.end()
        if not 0 < scale < math.inf:
            return 1.0, {text: 1}
        powers.update({base: power * count for base, count in part[1].items()})
    return scale, {base: power for base, power in powers.items() if power}


def split_epoch(units: object) -> tuple[str, str | None]:
    """Split `days since 2000-01-01` into the unit and the epoch, which other units lack."""
    unit, *epoch = _SINCE.split(as_text(units), maxsplit=1)
    return unit.strip(), epoch[0].strip() if epoch else None


def _epoch(units: object) -> object:
    """Return the epoch so that `2000-1-1` equals `2000-01-01T00:00:00Z`, or as it is written."""
    text = split_epoch(units)[1]
    return text and (read_epoch(text) or text)


def ratio(first: object, second: object) -> float | None:
    """Return how many of the `second` unit make the `first`, epochs aside, if they are alike."""
    (ours, our_powers), (theirs, their_powers) = (
        _reduce(split_epoch(units)[0]) for units in (first, second)
    )
    return ours / theirs if our_powers == their_powers else None


def same_units(first: object, second: object) -> bool:
    """Return whether two spellings mean one unit, as `m s-1` and `m/s`, or `hPa` and `mbar`."""
    return _epoch(first) == _epoch(second) and math.isclose(ratio(first, second) or 0, 1)


def difference_attrs(units: str | None, *, squared: bool = False) -> dict[str, Any]:
    """Return the attributes of a spread or an anomaly of values in `units`, or of its square.

    A temperature must say that it is a difference, or a converter would add 273.15 (CF 3.1.2).
    """
    if units is None:
        return {}
    unit = re.sub(r"\s*\*\*\s*", "**", split_epoch(units)[0])  # UDUNITS allows no space there
    if unit in ("", "1", "dimensionless"):
        return {"units": "1"}
    attrs = {"units": f"({unit})^2" if squared else unit}
    if _reduce(unit)[1].keys() & {"K", "degC", "degF"}:
        attrs["units_metadata"] = "temperature: difference"
    return attrs
