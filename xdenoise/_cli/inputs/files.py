"""Find the inputs, and open one of them."""

import contextlib
import glob
import importlib
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr


def find(patterns: Sequence[str]) -> list[Path]:
    """Return each file or store that the patterns name, once. Workers need absolute paths."""
    paths: set[Path] = set()
    for pattern in patterns:
        found = [pattern] if os.path.exists(pattern) else None
        found = found or glob.glob(os.path.expanduser(pattern), recursive=True)
        if not found:
            raise ValueError(f"No file matches {pattern!r}.")
        paths |= {Path(path).resolve() for path in found}
    return sorted(paths)


def shown(path: Path) -> str:
    """Return what messages call an input."""
    return str(path.relative_to(Path.cwd()) if Path.cwd() in path.parents else path)


def is_zarr(path: Path) -> bool:
    """Return whether there is a Zarr store, of format 2 or 3, at this path."""
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def require_package(package: str, purpose: str) -> None:
    """Raise, before any work is done, if an optional package is missing."""
    try:
        importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {package}. Install it with: pip install {package}"
        ) from error


def open_piece(path: Path) -> xr.Dataset:
    """Open one input without reading its values. Times stay the numbers that the file holds."""
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)  # "days" may be a measurement
    with _reading(path) as options, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")  # CF allows them
        return xr.open_dataset(
            path, decode_times=False, decode_timedelta=durations, cache=False, **options
        )


def open_fit(path: Path) -> xr.DataTree:
    """Open saved diagnostics. Nothing needs their times, which may not be decodable."""
    with _reading(path) as options:
        fit = xr.open_datatree(path, decode_times=False, decode_timedelta=False, **options)
    if "xdenoise_format" not in fit.attrs:
        fit.close()
        raise ValueError(
            f"{shown(path)} is not a saved fit. The fit of NAME.nc is in NAME.diagnostics.nc."
        )
    return fit


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the options that open this path, and name it in any error."""
    options: dict[str, Any] = {"engine": "netcdf4"}
    if is_zarr(path):
        require_package("zarr", f"Reading {shown(path)}")
        options = {"engine": "zarr", "consolidated": False}
    elif path.is_dir():
        raise ValueError(
            f"{shown(path)} is a folder, and not a Zarr store. Name its files: {shown(path)}/*.nc"
        )
    try:
        yield options
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise OSError(f"Cannot read {shown(path)}: {reason}") from error
