"""The subcommands and their options. This module imports nothing slow."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from xdenoise._models.registry import METHODS, OPTIONS
from xdenoise._version import __version__

_EXAMPLES = """examples:
  xdenoise optimal archive/*.nc --output clean.nc
  xdenoise smooth stations.nc --variables pm25 --output clean.nc --plot clean.png
  xdenoise pca "era5/*.nc" --rank 10 --weights cos-lat --workers 4 --output eofs.zarr
  xdenoise fill stations.nc --output filled.nc
  xdenoise apply new.nc --diagnostics clean.diagnostics.nc --output new_clean.nc
  xdenoise summary clean.diagnostics.nc"""
_APPLY = (
    "clean new data with a saved fit",
    "diagnostics fill_gaps join full_output",
    "--diagnostics earlier.diagnostics.nc",
)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 1, got {text!r}")
    return int(text)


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
        description="Clean station networks and grids in NetCDF files or Zarr stores.",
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

    offered = {
        name: (m.purpose, f"dim space {m.arguments}", m.example) for name, m in METHODS.items()
    }
    for name, (purpose, keywords, example) in (offered | {"apply": _APPLY}).items():
        command = add(name, purpose, f"archive/*.nc {example} --output clean.nc")
        command.usage = "%(prog)s INPUT [INPUT ...] --output FILE [options]"
        _add_files(command, fits=name != "apply")
        method = command.add_argument_group("method", argument_default=argparse.SUPPRESS)
        for keyword in keywords.split():
            method.add_argument(f"--{keyword.replace('_', '-')}", **OPTIONS[keyword])
        _add_computing(command)
    summary = add("summary", "print the summary of a saved fit", "clean.diagnostics.nc")
    summary.add_argument("diagnostics", metavar="FILE", help="the saved fit")

    arguments = parser.parse_args(words)
    if getattr(arguments, "memory", None) and not arguments.workers:
        parser.error("--memory limits the workers of a local cluster: pass --workers too")
    arguments.keywords = {key: value for key, value in vars(arguments).items() if key in OPTIONS}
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
    add("--ancillary", action="store_true", help="write flags and errors beside the values")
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
