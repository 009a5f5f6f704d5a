"""The subcommands and their options. This module imports nothing slow."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from xdenoise._version import __version__

_EXAMPLES = """examples:
  xdenoise optimal archive/*.nc --output clean.nc
  xdenoise smooth stations.nc --variables pm25 --output clean.nc --plot clean.png
  xdenoise pca "era5/*.nc" --rank 10 --weights cos-lat --workers 4 --output eofs.zarr
  xdenoise fill stations.nc --output filled.nc
  xdenoise apply new.nc --diagnostics clean.diagnostics.nc --output new_clean.nc
  xdenoise summary clean.diagnostics.nc"""


def _steps_or_duration(text: str) -> int | str:
    return int(text) if text.lstrip("+-").isdecimal() else text


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 1, got {text!r}")
    return int(text)


# By the name of the Python argument. One that is not given is not passed, and keeps its default.
_OPTIONS: dict[str, dict[str, Any]] = {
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
        "help": "standard errors from its expected value that make a spike (default: 6)",
    },
    "diagnostics": {"required": True, "metavar": "FILE", "help": "the saved fit"},
    "weights": {
        "metavar": "NAME",
        "help": "a variable that holds each cell's weight, or cos-lat for the cosine of latitude",
    },
    "standardize": {"action": "store_true", "help": "give every cell unit variance for the fit"},
    "fill_gaps": {"action": "store_true", "help": "put estimates in the gaps"},
}
_COMMON = "weights standardize fill_gaps"
# For each method: what it does, its Python arguments, and the options of its example.
_METHODS = {
    "optimal": (
        "keep the few patterns that persist in time; remove the rest",
        f"dim space rank lags estimator noise_memory {_COMMON}",
        "--weights cos-lat",
    ),
    "smooth": (
        "filter each pattern in time; for long records of few stations",
        f"dim space lags noise_memory {_COMMON}",
        "--variables pm25 --plot clean.png",
    ),
    "pca": (
        "keep the patterns of largest variance (EOF truncation)",
        f"dim space rank {_COMMON}",
        "--rank 10",
    ),
    "orthogonal": (
        "project at right angles onto the patterns with memory",
        f"dim space rank lags {_COMMON}",
        "--rank 4",
    ),
    "fill": ("fill the gaps, and change nothing else", "dim space", "--space station"),
    "despike": (
        "replace the spikes, and change nothing else",
        "dim space threshold fill_gaps",
        "--threshold 8",
    ),
    "apply": (
        "denoise new data with a saved fit",
        "diagnostics fill_gaps",
        "--diagnostics earlier.diagnostics.nc",
    ),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would become ambiguous with the next option.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xdenoise: error: {message}\nSee '{self.prog} --help'.\n")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, with those of the Python method gathered in `.keywords`."""
    parser = _Parser(
        prog="xdenoise",
        description="Remove noise from station networks and grids in NetCDF files or Zarr stores.",
        epilog=f"{_EXAMPLES}\n\n'xdenoise COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"xdenoise {__version__}")
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )

    def add(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"example:\n  xdenoise {name} {example}",
        )

    for name, (purpose, keywords, example) in _METHODS.items():
        command = add(name, purpose, f"archive/*.nc {example} --output clean.nc")
        command.usage = "%(prog)s INPUT [INPUT ...] --output FILE [options]"
        _add_files(command, fits=name != "apply")
        method = command.add_argument_group("method", argument_default=argparse.SUPPRESS)
        for keyword in keywords.split():
            method.add_argument(f"--{keyword.replace('_', '-')}", **_OPTIONS[keyword])
        _add_computing(command)
    summary = add("summary", "print the summary of a saved fit", "clean.diagnostics.nc")
    summary.add_argument("diagnostics", metavar="FILE", help="the saved fit")

    arguments = parser.parse_args(words)
    if getattr(arguments, "memory", None) and not arguments.workers:
        parser.error("--memory limits the workers of a local cluster: pass --workers too")
    arguments.keywords = {key: value for key, value in vars(arguments).items() if key in _OPTIONS}
    return arguments


def _add_files(command: argparse.ArgumentParser, *, fits: bool) -> None:
    add = command.add_argument_group("files").add_argument
    add("inputs", nargs="+", metavar="INPUT", help="NetCDF files, Zarr stores, or quoted patterns")
    beside = "; the fit goes beside it, in NAME.diagnostics.nc or .zarr" if fits else ""
    add("--output", type=Path, required=True, metavar="FILE", help=f"NAME.nc or NAME.zarr{beside}")
    add("--overwrite", action="store_true", help="replace an earlier output")
    add(
        "--variables",
        nargs="+",
        metavar="NAME",
        help="keep only these, with their bounds, grid mappings and the like (default: all)",
    )
    if fits:
        add("--plot", type=Path, metavar="FILE", help="draw the overview, as .png, .pdf or .svg")
    else:
        command.set_defaults(plot=None)


def _add_computing(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("computing (default: threads in this process)").add_argument
    add("--workers", type=_count, metavar="N", help="start a local cluster of N processes")
    add("--memory", metavar="SIZE", help="of each such worker, as in 1.5GB (default: its share)")
    add("--scheduler", metavar="ADDRESS", help="join this dask cluster, and start none")
    add(
        "--chunk-size",
        default="64MiB",
        metavar="SIZE",
        help="how much of a variable is read at once (default: %(default)s)",
    )
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress bars (default: in a terminal)",
    )
