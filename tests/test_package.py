import ast
import inspect
import subprocess
import sys
from pathlib import Path

import xdenoise
from xdenoise._models.registry import METHODS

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
BELOW_LABELS = {"_math", "_runtime"}
MODELS = {*BELOW_LABELS, "_labels", "_drawing", "_models", "matplotlib", *ARRAYS, *LABELS}
# What each part may import, beside itself, `_errors` and `_version`.
LAYERS = {
    "_errors": set(),
    "_version": set(),
    "_math": set(),
    "_runtime": {"_math", *ARRAYS},
    "_labels": {*BELOW_LABELS, *LABELS},
    "_drawing": {"_labels", "matplotlib", *LABELS},
    "_models": MODELS,
    "plot": {"_models"},
    "_summary": {"_labels", "_models.registry", *LABELS},
    "_result": {
        "_math",
        "_labels",
        "_drawing",
        "_models.registry",
        "_summary",
        "matplotlib",
        *LABELS,
    },
    "_pipeline": {
        *BELOW_LABELS,
        "_labels",
        "_models.protocol",
        "_models.registry",
        "_result",
        *LABELS,
    },
    "_methods": {"_labels", "_models", "_pipeline", "_result", *LABELS},
    "_simulate": LABELS,
    "_forecasting": {*MODELS, "_methods", "statsmodels"},
    "_accessor": {"_models.registry", *LABELS},
    "_cli": {"_runtime", "_labels", "_models.registry", "_result", "_summary", *RESTRICTED},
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


def test_the_mathematics_of_a_model_never_sees_labels():
    def is_labelled(module):
        return module.split(".")[2:3] in (["model"], ["labelled"])

    breaches = []
    for path in PACKAGE.glob("_models/*/**/*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if is_labelled(module):
            continue
        above = {
            "_labels",
            "_drawing",
            "_models.protocol",
            "_models.registry",
            "matplotlib",
            *LABELS,
        }
        names = [name.removeprefix("xdenoise.") for name in imports(path)]
        breaches += [(module, name) for name in names if within(name, above) or is_labelled(name)]
    assert not breaches


def test_no_file_compares_with_the_name_of_a_method():
    breaches = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.MatchValue)
        if any(isinstance(part, ast.Constant) and part.value in METHODS for part in ast.walk(node))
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
