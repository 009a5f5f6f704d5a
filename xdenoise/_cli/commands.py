"""What each subcommand does: read, call the Python method, and write."""

import argparse
import contextlib
from pathlib import Path
from typing import Any

import dask
import dask.utils
import xarray as xr

from xdenoise import _summary
from xdenoise._cli import cluster, targets, writing
from xdenoise._cli.inputs import archive, files, times
from xdenoise._cli.inputs.agreement import is_bounds
from xdenoise._labels import names, saved
from xdenoise._labels.cf.positions import geographic
from xdenoise._labels.cf.units import same_units
from xdenoise._labels.results.output import with_line
from xdenoise._result import Result
from xdenoise._runtime.progress import Progress


def summarize(arguments: argparse.Namespace) -> None:
    """Print the summary of a saved fit."""
    print(_describe(_one_file(arguments.diagnostics)))


def denoise(arguments: argparse.Namespace, line: str) -> None:
    """Run one of the methods from files to files. `line` is the command, for the history."""
    output, keywords = arguments.output, dict(arguments.keywords)
    inputs = files.find(arguments.inputs)
    fit_path = _one_file(keywords["diagnostics"]) if arguments.command == "apply" else None
    with_diagnostics = not fit_path or keywords.get("full_output")
    planned = [output, targets.beside(output)] if with_diagnostics else [output]
    planned += [arguments.plot] if arguments.plot else []
    _require_possible(arguments)
    sources = [*inputs, fit_path] if fit_path else inputs

    with contextlib.ExitStack() as stack:
        drafts = stack.enter_context(targets.drafting(planned, sources, arguments.overwrite))
        dim = keywords.pop("dim", None)
        if fit_path:
            fit = stack.enter_context(files.open_fit(fit_path))
            keywords["diagnostics"] = _chosen_fits(fit, arguments.variables)
            dim = saved.roles(saved.unwrap(keywords["diagnostics"].leaves[0]))[0]
        whole, dim = stack.enter_context(
            archive.open_archive(inputs, dim, arguments.variables, arguments.chunk_size)
        )
        stored = archive.select(whole, dim, arguments.variables) if arguments.variables else whole
        data = _dated(stored, dim)
        if "weights" in keywords:
            keywords["weights"] = _weights(keywords["weights"], whole, dim)

        stack.enter_context(
            cluster.computing(arguments.workers, arguments.memory, arguments.scheduler)
        )
        if fit_path:
            _name_the_fit(keywords["diagnostics"], data)
            applied = data.denoise.apply(**keywords)
            denoised, diagnostics = applied if with_diagnostics else (applied, None)
        else:
            method = getattr(data.denoise, arguments.command)
            denoised, diagnostics = result = method(dim, progress=arguments.progress, **keywords)
            if arguments.plot:
                with writing.explained(arguments.plot, drafts[arguments.plot].parent):
                    _plot(result, drafts[arguments.plot])

        results: dict[Path, Any] = {drafts[output]: _as_stored(denoised, stored, dim, line)}
        if diagnostics is not None:
            diagnostics.attrs["history"] = with_line(None, line)
            results[drafts[targets.beside(output)]] = diagnostics
        # The codecs that came from a store of format 2 cannot be written in format 3.
        zarr_format = 2 if any((path / ".zgroup").exists() for path in inputs) else None
        with writing.explained(output, drafts[output].parent):
            writing.write(results, dim, zarr_format, Progress(arguments.progress))
    if diagnostics is not None:
        print(_describe(targets.place_of(targets.beside(output))))
    print("Wrote", ", ".join(map(str, planned)))


def _describe(path: Path) -> str:
    with files.open_fit(path) as fit:
        saved.require_readable(fit)
        for node in fit.leaves:
            # Flags are as many as the archive's values, so a summary reads a chunk at a time.
            if (dim := node.attrs.get("dim")) in node.dims:
                for name in [str(key) for key, each in node.data_vars.items() if dim in each.dims]:
                    node[name] = node[name].variable.chunk({dim: "auto"})
        return _summary.describe(fit, may_compute=True)


def _one_file(pattern: str) -> Path:
    first, *others = files.find([pattern])
    if others:
        raise ValueError(f"{pattern!r} matches {1 + len(others)} files. Name one saved fit.")
    return first


def _require_possible(arguments: argparse.Namespace) -> None:
    """Raise now what would otherwise be raised after the work."""
    writing.require_format(arguments.output)
    for flag, size in (("--chunk-size", arguments.chunk_size), ("--memory", arguments.memory)):
        try:
            dask.utils.parse_bytes("1" if size in (None, "auto") and flag == "--memory" else size)
        except ValueError:
            raise ValueError(f"{flag} must be a size, such as 500MB, got {size!r}.") from None
    if arguments.plot:
        files.require_package("matplotlib", "--plot")
        from matplotlib.backend_bases import FigureCanvasBase

        if arguments.plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"--plot must end in .png, .pdf or .svg, got {arguments.plot}.")


def _chosen_fits(fit: xr.DataTree, variables: list[str] | None) -> xr.DataTree:
    """Return the fits of the chosen variables."""
    if not variables or not fit.children:
        return fit
    if not (chosen := names.nodes_for(variables, fit).values()):
        raise ValueError(f"The fit covers {list(fit.children)}, and none of {variables}.")
    return fit.drop_nodes([node for node in fit.children if node not in chosen])


def _name_the_fit(fit: xr.DataTree, data: xr.Dataset) -> None:
    """Give the fit of an unnamed array to the one variable that has its cells."""
    if not fit.children and "variable" not in fit.attrs:
        space = set(saved.roles(fit.to_dataset())[1])
        found = [name for name, each in data.items() if space <= set(each.dims)]
        if len(found) != 1:
            raise ValueError(f"The fit names no variable. Choose one of {found} with --variables.")
        fit.attrs["variable"] = found[0]


def _weights(name: str, dataset: xr.Dataset, dim: str) -> xr.DataArray:
    """Return the weights that `--weights` names."""
    constants = dataset.drop_dims(dim, errors="ignore")
    if name in constants.variables:
        return constants[name]
    if name != "cos-lat":
        choices = [key for key, each in constants.variables.items() if each.ndim]
        raise ValueError(
            f"--weights takes cos-lat or a variable without time, here one of {choices}; "
            f"got {name!r}."
        )
    everything: Any = constants.set_coords(list(constants.data_vars))
    if (latitude := geographic(everything, "N")) is None:
        raise ValueError("--weights cos-lat finds no latitude. Name a variable of weights instead.")
    in_radians = same_units(latitude.attrs.get("units"), "radian")  # as on ICON's and MPAS's grids
    angle = constants[latitude.name]
    return xr.ufuncs.cos(angle if in_radians else xr.ufuncs.deg2rad(angle))


def _dated(stored: xr.Dataset, dim: str) -> xr.Dataset:
    """Return the data with dates along time, if they can be decoded."""
    stamps = times.find_stamps(stored, dim)
    dates = None if stamps is None else times.decoded(stored.variables[stamps])
    return stored if dates is None else stored.assign_coords({stamps: dates})


def _as_stored(denoised: xr.Dataset, stored: xr.Dataset, dim: str, line: str) -> xr.Dataset:
    """Return the result with the input's own time stamps, and with the command in its history."""
    if (stamps := times.find_stamps(stored, dim)) is not None:
        denoised = denoised.assign_coords({stamps: stored.variables[stamps]})
        denoised = denoised if stamps in stored.coords else denoised.reset_coords([stamps])
    for name, variable in denoised.variables.items():
        # None stops xarray from adding these attributes, which CF and CDO do not want on bounds.
        is_axis = name in stored.coords or is_bounds(name, stored)
        unwanted = {"coordinates", "_FillValue"} if is_axis else {"coordinates"}
        variable.encoding = dict.fromkeys(unwanted) | variable.encoding
    return denoised.assign_attrs(history=with_line(stored.attrs.get("history"), line))


def _plot(result: Result[xr.Dataset], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a batch job has no display
    figure = result.plot()
    try:
        figure.savefig(path)
    finally:
        plt.close(figure)
