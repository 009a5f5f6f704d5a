"""Every method, under the name that its saved fits hold in their attribute `method`.

`xdenoise --help` reads this module, so it imports nothing slow, and names each model as text.
"""

import pkgutil
from argparse import ArgumentTypeError
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from xdenoise._models.protocol import Model


class Method(NamedTuple):
    """A public function of the same name, and a subcommand."""

    model: str
    """Its class, as `module:name` within `xdenoise._models`."""
    purpose: str
    arguments: str
    """The `OPTIONS` that the subcommand has, beside `dim` and `space`."""
    example: str
    """Some of them, for its help."""


_DENOISER = "denoise.model:Denoiser"
_TILED = "tiled.model:Tiled"
"""Wraps any denoiser. Its fits keep the denoiser's name, and have the attribute `tile`."""
_COMMON = "weights standardize fill_gaps"
METHODS = {
    "screen": Method(
        "screen.model:Screen",
        "find bad values, flag them, and make them gaps",
        "threshold bounds",
        "--bounds 0 none",
    ),
    "despike": Method(
        "repair.model:Despike",
        "replace the spikes, and change nothing else",
        "threshold fill_gaps bounds",
        "--threshold 8",
    ),
    "homogenize": Method(
        "homogenize.model:Homogenize",
        "remove each station's own jumps and drift",
        "breaks own_trends",
        "--own-trends",
    ),
    "optimal": Method(
        _DENOISER,
        "keep the few patterns that persist in time; remove the rest",
        f"rank lags estimator noise_memory tile {_COMMON}",
        "--weights cos-lat",
    ),
    "smooth": Method(
        _DENOISER,
        "filter each pattern in time; for long records of few stations",
        f"lags noise_memory tile {_COMMON}",
        "--variables pm25 --plot clean.png",
    ),
    "pca": Method(
        _DENOISER,
        "keep the patterns of largest variance (EOF truncation)",
        f"rank {_COMMON}",
        "--rank 10",
    ),
    "orthogonal": Method(
        _DENOISER,
        "project at right angles onto the patterns with memory",
        f"rank lags {_COMMON}",
        "--rank 4",
    ),
    "fill": Method(
        "repair.model:Fill",
        "fill the gaps, and change nothing else",
        "max_gap bounds covariates",
        "--space station",
    ),
}


def _steps_or_duration(text: str) -> int | str:
    return int(text) if text.lstrip("+-").isdecimal() else text


def _number_or_none(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"must be a number or none, got {text!r}") from None


def _sizes(text: str) -> int | dict[str, int]:
    if text.isdecimal():
        return int(text)
    pairs = [part.strip().rpartition("=") for part in text.split(",")]
    if not all(dim and size.isdecimal() for dim, _, size in pairs):
        raise ArgumentTypeError(f"must be a whole number, or as in lat=10,lon=20; got {text!r}")
    return {dim: int(size) for dim, _, size in pairs}


OPTIONS: dict[str, dict[str, Any]] = {
    "dim": {"metavar": "NAME", "help": "the time dimension (default: from the CF attributes)"},
    "space": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "the dimensions of the stations or cells; any other gets a fit for each label "
        "(default: all but time)",
    },
    "rank": {"type": int, "metavar": "N", "help": "patterns to keep (default: from the data)"},
    "lags": {"type": int, "metavar": "N", "help": "steps back to look for memory (default: 2)"},
    "estimator": {
        "choices": ["canonical", "wouters-diks"],
        "help": "the more accurate one, or the published one (default: canonical)",
    },
    "noise_memory": {
        "type": _steps_or_duration,
        "metavar": "LENGTH",
        "help": "how long the noise remembers: steps, or a duration such as 5D (default: 0)",
    },
    "threshold": {
        "type": float,
        "metavar": "X",
        "help": "standard deviations from what is expected that make a value bad (default: 6)",
    },
    "bounds": {
        "nargs": 2,
        "type": _number_or_none,
        "metavar": ("LOW", "HIGH"),
        "help": "the possible values; either may be none (default: the declared valid range)",
    },
    "max_gap": {
        "type": _steps_or_duration,
        "metavar": "LENGTH",
        "help": "leave longer gaps empty: steps, or a duration such as 5D (default: fill all)",
    },
    "covariates": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "variables of the input that help the estimates, and are not changed",
    },
    "breaks": {
        "metavar": "NAME",
        "help": "a variable of the input that is 1 where a station's log records a change",
    },
    "own_trends": {
        "action": "store_true",
        "help": "each station has a true trend of its own, so remove only jumps",
    },
    "tile": {
        "type": _sizes,
        "metavar": "SIZE",
        "help": "fit neighbourhoods of so many cells: one number, or as in lat=10,lon=20",
    },
    "weights": {
        "metavar": "NAME",
        "help": "a variable that holds each cell's weight, or cos-lat for the cosine of latitude",
    },
    "standardize": {"action": "store_true", "help": "give every cell unit variance for the fit"},
    "fill_gaps": {"action": "store_true", "help": "put estimates in the gaps"},
    "diagnostics": {"required": True, "metavar": "FILE", "help": "the saved fit"},
    "join": {
        "choices": ["exact", "left"],
        "help": "left lets the data have new stations, and lack old ones (default: exact)",
    },
    "full_output": {
        "action": "store_true",
        "help": "write the new steps' errors, flags or factors too, in NAME.diagnostics.nc",
    },
}
"""How argparse reads each Python argument. One that is not given keeps its Python default."""


def model_of(attrs: Mapping[Any, Any]) -> "type[Model[Any]]":
    """Return the model that wrote diagnostics with these attributes."""
    if (name := attrs.get("method")) not in METHODS:
        raise ValueError(
            f"These diagnostics come from {name!r}, which is no method of this release. Pass them "
            "with their attributes, or upgrade xdenoise."
        )
    model = _TILED if "tile" in attrs else METHODS[name].model
    return pkgutil.resolve_name(f"xdenoise._models.{model}")
