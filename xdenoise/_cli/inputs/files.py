"""Find the inputs, and open one of them."""

import contextlib
import glob
import importlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.core import indexing

from xdenoise._cli.inputs import classic
from xdenoise._cli.inputs.storage import UNWRITTEN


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
    """Open one input without reading its values. They stay the numbers that the file holds."""
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)  # "days" may be a measurement
    as_stored: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "cache": False}
    options = _options(path)
    with _naming(shown(path)):
        data = xr.open_dataset(path, decode_timedelta=durations, **as_stored, **options)
    for variable in data.variables.values():
        dtype = variable.dtype
        # NetCDF assumes no fill value for bytes, which have no number to spare.
        has_default = dtype.kind in "fiu" and dtype.itemsize > 1 and not is_zarr(path)
        if has_default and "_FillValue" not in variable.attrs:
            variable.encoding[UNWRITTEN] = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])
    _name_in_errors(data, path)
    return data


def _name_in_errors(data: xr.Dataset | xr.DataTree, path: Path) -> None:
    for name, variable in data.variables.items():
        if name not in data.indexes:  # those are read already
            variable.data = indexing.LazilyIndexedArray(_Named(variable.copy(False), shown(path)))


class _Named(xr.backends.BackendArray):
    """Names its file if a value cannot be read, which may be found out only while writing."""

    def __init__(self, variable: xr.Variable, name: str) -> None:
        self.variable, self.name = variable, name
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> Any:
        with _naming(self.name, ". The file may be damaged: copy it again."):
            return self.variable[key].values


def open_fit(path: Path) -> xr.DataTree:
    """Open saved diagnostics. Nothing needs their times, which may not be decodable."""
    options = _options(path)
    with _naming(shown(path)):
        fit = xr.open_datatree(path, decode_times=False, decode_timedelta=False, **options)
    if "xdenoise_format" not in fit.attrs:
        fit.close()
        raise ValueError(
            f"{shown(path)} is not a saved fit. The fit of NAME.nc is in NAME.diagnostics.nc."
        )
    for node in fit.subtree:
        _name_in_errors(node, path)
    return fit


def _options(path: Path) -> dict[str, Any]:
    """Return the options that open this path, or raise if it cannot be read."""
    if is_zarr(path):
        require_package("zarr", f"Reading {shown(path)}")
        return {"engine": "zarr", "consolidated": False}
    if path.is_dir():
        raise ValueError(
            f"{shown(path)} is a folder, and not a Zarr store. Name its files: {shown(path)}/*.nc"
        )
    with _naming(shown(path)):
        classic.require_whole(path)
    return {"engine": "netcdf4"}


@contextlib.contextmanager
def _naming(name: str, advice: str = "") -> Iterator[None]:
    """Name the input in any error. Each codec has errors of its own."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or error
        raise OSError(f"Cannot read {name}: {reason}{advice}") from error
