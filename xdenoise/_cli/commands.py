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
from xdenoise._cli.inputs import archive, files
from xdenoise._cli.keywords import looked_up, records_named
from xdenoise._labels import names, saved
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
        dim, fitted = keywords.pop("dim", None), []
        if fit_path:
            fit = stack.enter_context(files.open_fit(fit_path))
            keywords["diagnostics"] = fit = _chosen_fits(fit, arguments.variables)
            dim = saved.roles(saved.unwrap(fit.leaves[0]))[0]
            fitted = [node.attrs.get("variable") for node in fit.leaves]
        helpers = records_named(keywords)
        wanted = arguments.variables and [*arguments.variables, *helpers]
        whole, dim = stack.enter_context(
            archive.open_archive(inputs, dim, wanted, arguments.chunk_size, fitted)
        )
        archive.require_variables(helpers, [whole])
        stored = archive.select(whole, dim, arguments.variables) if arguments.variables else whole
        archive.require_copyable(stored)
        values = archive.values(whole, dim)
        keywords = looked_up(keywords, values, dim)
        # What an option names only helps. It is copied, if it is kept at all.
        unwanted = whole.variables.keys() - stored.variables.keys()
        data = values.drop_vars(unwanted | (values.data_vars.keys() & helpers))

        stack.enter_context(
            cluster.computing(arguments.workers, arguments.memory, arguments.scheduler)
        )
        if fit_path:
            _name_the_fit(fit, data)
            keywords["full_output"] = bool(with_diagnostics or arguments.ancillary)
            result = data.denoise.apply(**keywords)
        else:
            method = getattr(data.denoise, arguments.command)
            result = method(dim, progress=arguments.progress, **keywords)
            if arguments.plot:
                with writing.explained(arguments.plot, drafts[arguments.plot].parent):
                    _plot(result, drafts[arguments.plot])

        cleaned = writing.with_copies(_cleaned(result, arguments.ancillary), data, stored, dim)
        cleaned.attrs["history"] = with_line(stored.attrs.get("history"), line)
        results: dict[Path, Any] = {drafts[output]: cleaned}
        if with_diagnostics:
            result.diagnostics.attrs["history"] = with_line(None, line)
            results[drafts[targets.beside(output)]] = result.diagnostics
        # The codecs that came from a store of format 2 cannot be written in format 3.
        zarr_format = 2 if any((path / ".zgroup").exists() for path in inputs) else None
        with writing.explained(output, drafts[output].parent):
            writing.write(results, dim, zarr_format, Progress(arguments.progress))
    if with_diagnostics:
        print(_describe(targets.place_of(targets.beside(output))))
    print("Wrote", ", ".join(map(str, planned)))


def _cleaned(result: Any, ancillary: bool) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    return result.to_dataset() if ancillary else result.denoised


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


def _plot(result: Result[xr.Dataset], path: Path) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")  # a batch job has no display
    figure = result.plot()
    try:
        figure.savefig(path)
    finally:
        plt.close(figure)
