"""Names in the diagnostics: ours give way to the user's, and no two variables share a node."""

import json
from collections.abc import Container, Hashable, Iterable, Mapping

import xarray as xr

_RENAMED = "xdenoise_renamed"
"""The attribute of the diagnostics that maps our usual names to those in use, where they differ."""
ORIGINAL_NAME = "xdenoise_original_name"
"""The attribute of a scalar coordinate of the user's that is kept under another name."""


def free_name(name: str, taken: Container[Hashable]) -> str:
    """Return `name`, with as many underscores after it as it takes to be new."""
    return free_name(f"{name}_", taken) if name in taken else name


def renaming(array: xr.DataArray, ours: Iterable[str]) -> dict[str, str]:
    """Return the attribute that records which of `ours` the input has taken; mostly, none.

    A coordinate takes a name only if the diagnostics need it: if no index names its cells.
    """
    needed = {
        name
        for name, coord in array.coords.items()
        if name in array.xindexes or any(dim not in array.xindexes for dim in coord.dims)
    }
    taken = {*array.dims, *array.coords}
    renamed = {name: free_name(name, taken) for name in ours if name in {*array.dims, *needed}}
    return {_RENAMED: json.dumps(renamed)} if renamed else {}


def own_name(attrs: Mapping[Hashable, object] | Mapping[str, object], name: str) -> str:
    """Return what diagnostics with these attributes call one of our dimensions or variables."""
    return json.loads(str(attrs.get(_RENAMED, "{}"))).get(name, name)


def original_name(name: Hashable, variable: xr.Variable) -> Hashable:
    """Return what the input called a coordinate of the diagnostics."""
    return variable.attrs.get(ORIGINAL_NAME, name)


def _legal(name: Hashable) -> str:
    """Return a name that a DataTree does not read as a path."""
    text = str(name).replace("/", "_")
    return f"_{text}" if text in ("", ".", "..") else text


def node_names(variables: Iterable[Hashable]) -> dict[Hashable, str]:
    """Return a different node for each variable. A name that is legal as it stands is kept."""
    variables = list(variables)
    nodes: dict[Hashable, str] = {name: str(name) for name in variables if name == _legal(name)}
    for name in variables:
        if name not in nodes:
            nodes[name] = free_name(_legal(name), nodes.values())
    return {name: nodes[name] for name in variables}


def nodes_for(variables: Iterable[Hashable], tree: xr.DataTree) -> dict[Hashable, str]:
    """Return the node that holds the fit of each variable, for those that have one."""
    found: dict[Hashable, str] = {}
    free = dict(tree.children)
    # A node that could not be named as its variable records that variable in an attribute.
    stand_ins = {
        str(child.attrs["variable"]): node
        for node, child in free.items()
        if child.attrs.get("variable", node) != node
        and node.rstrip("_") == _legal(child.attrs["variable"]).rstrip("_")
    }
    variables = list(variables)
    for name in variables:
        if name != _legal(name) and str(name) in stand_ins:
            found[name] = stand_ins[str(name)]
            free.pop(found[name], None)
    for name in variables:
        if name not in found and free.pop(_legal(name), None) is not None:
            found[name] = _legal(name)
    return {name: found[name] for name in variables if name in found}
