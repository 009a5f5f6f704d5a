"""Which variables of a Dataset are measurements, and how the Dataset is put together again."""

import datetime
from collections.abc import Hashable, Mapping

import xarray as xr

from xdenoise._labels.inputs.record import Space, space_names
from xdenoise._labels.results.output import writable_encoding
from xdenoise._version import __version__

_REFERENCES = ("bounds", "climatology", "grid_mapping", "ancillary_variables", "cell_measures")
_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}


def measurements(dataset: xr.Dataset, dim: str, space: Space) -> list[Hashable]:
    """Return the variables to fit: numbers over `dim` and `space` that describe no other."""
    names = space_names(dataset, dim, space, "the Dataset")
    referred = {
        word
        for variable in dataset.variables.values()
        for key in _REFERENCES
        for word in str(variable.attrs.get(key, variable.encoding.get(key, ""))).split()
    }
    found = [
        name
        for name, variable in dataset.data_vars.items()
        if {dim, *(() if space is None else names)} <= set(variable.dims)
        and variable.ndim > 1
        and variable.dtype.kind in "fiuc"
        and name not in referred
        and not _FLAGS & variable.attrs.keys()
        and " since " not in str(variable.attrs.get("units"))
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not found:
        raise ValueError(
            f"No variable of the Dataset holds numeric measurements over {dim!r} and "
            f"{'a space dimension' if space is None else names}. Check dim and space. To denoise "
            "one series for each variable, call .to_dataarray('station') first."
        )
    return found


def reassemble(
    dataset: xr.Dataset, denoised: Mapping[Hashable, xr.DataArray], dim: str, call: str
) -> xr.Dataset:
    """Return the Dataset with these variables replaced, and with `call` in its history."""
    result = dataset.copy()
    result.update({name: array.variable for name, array in denoised.items()})
    for variable in result.variables.values():
        variable.encoding = writable_encoding(variable, dim)
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    earlier = dataset.attrs.get("history", "")
    lines = [earlier.rstrip("\n")] if isinstance(earlier, str) else list(map(str, earlier))
    result.attrs["history"] = "\n".join(
        [*filter(None, lines), f"{now} xdenoise {__version__}: {call}"]
    )
    return result
