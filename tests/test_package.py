import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import xdenoise

PACKAGE = Path(xdenoise.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("layer", "foreign", "own"),
    [
        ("_estimators", {"xarray", "dask", "distributed", "pandas"}, {"_errors"}),
        ("_blocks", {"xarray", "pandas"}, {"_errors", "_estimators"}),
        (
            "_labels",
            {"statsmodels", "matplotlib"},
            {"_errors", "_estimators", "_blocks", "_version"},
        ),
    ],
)
def test_a_layer_imports_only_what_lies_below_it(layer, foreign, own):
    names = [name.split(".") for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)]
    assert names
    assert not {name[0] for name in names} & foreign
    assert {name[1] for name in names if name[0] == "xdenoise"} <= own | {layer}


def test_importing_loads_no_heavy_library():
    code = "import sys, xarray; a = set(sys.modules); import xdenoise; print(*set(sys.modules) - a)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    packages = {name.split(".")[0] for name in loaded.stdout.split()}
    assert "xdenoise" in packages
    assert not packages & {"statsmodels", "matplotlib", "scipy", "dask", "distributed", "tqdm"}


def test_every_public_object_has_an_example():
    objects = [getattr(xdenoise, name) for name in xdenoise.__all__]
    objects += [getattr(xdenoise.plot, name) for name in xdenoise.plot.__all__]
    assert not [each for each in objects if callable(each) and ">>>" not in inspect.getdoc(each)]
