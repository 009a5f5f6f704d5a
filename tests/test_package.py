import ast
import inspect
import subprocess
import sys
from pathlib import Path

import xdenoise

PACKAGE = Path(xdenoise.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


ARRAYS = {"dask", "distributed"}
LABELS = {"xarray", "pandas"}
RESTRICTED = ARRAYS | LABELS | {"matplotlib", "statsmodels"}
CORE = {"_estimators", "_blocks", "_labels"}
# What each part may import, beside itself, `_errors` and `_version`.
LAYERS = {
    "_errors": set(),
    "_version": set(),
    "_estimators": set(),
    "_blocks": {"_estimators", *ARRAYS},
    "_labels": {"_estimators", "_blocks", *LABELS},
    "_repair.model": {"_estimators"},
    "_repair.blocks": {"_estimators", "_blocks", "_repair.model", *ARRAYS},
    "_repair.labels": {*CORE, "_repair.model", "_repair.blocks", *LABELS},
    "_repair": {*CORE, "_result", *LABELS},
    "plot": {"_labels.fits", "matplotlib", *LABELS},
    "_summary": {"_labels", "_repair.labels", *LABELS},
    "_result": {"_summary", "_repair.labels", "plot", "matplotlib", *LABELS},
    "_methods": {*CORE, "_repair.labels", "_result", *LABELS},
    "_simulate": LABELS,
    "_forecasting": {"_labels.fits", "_methods", "statsmodels", *ARRAYS, *LABELS},
    "_accessor": {"_methods", "_repair.methods", "_forecasting", *LABELS},
    "_cli": {"_blocks.runtime", "_labels", "_result", "_summary", "plot", *RESTRICTED},
    "__main__": {"_cli"},
}


def within(name, parts):
    return [part for part in parts if f"{name}.".startswith(f"{part}.")]


def test_each_part_imports_only_what_lies_below_it():
    breaches = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        assert within(module, LAYERS), f"give {module} a place in LAYERS"
        layer = max(within(module, LAYERS), key=len)
        allowed = {layer, "_errors", "_version", *LAYERS[layer]}
        breaches += [
            f"{module} imports {name}"
            for name in imports(path)
            if within(name, {"xdenoise", *RESTRICTED}) and name != "xdenoise"
            if not within(name.removeprefix("xdenoise."), allowed)
        ]
    assert not breaches


def test_no_folder_is_crowded():
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert len(list(folder.glob("[!_]*.py")) + list(folder.glob("_[!_]*.py"))) <= 12, folder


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
