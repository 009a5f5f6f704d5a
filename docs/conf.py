"""Build the manual with: sphinx-build -W docs docs/_build/html."""

import re

import xarray as xr
from sphinx.util import logging

import xdenoise

project = "xdenoise"
author = copyright = "The xdenoise developers"
release = xdenoise.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
templates_path = ["_templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = f"xdenoise {release}"
html_static_path = ["_static"]
html_css_files = ["outputs.css"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300
# Progress bars and logs depend on the machine. A notebook prints the warnings that it expects.
nb_output_stderr = "remove"

autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 88


def as_accessor(app, what, name, obj, options, lines):
    """Drop the `data` argument from a docstring that an accessor shares with its function."""
    if ".denoise." in name:
        text = re.sub(r"^data\n(?:    .*\n)+", "", "\n".join(lines), flags=re.MULTILINE)
        text = re.sub(r"^data, (?=[\w, ]+$)", "", text, flags=re.MULTILINE)
        lines[:] = text.replace("`data`", "the input").split("\n")


def link_short_names(app, env, node, content):
    """Let `optimal` in any docstring link to its page."""
    name, python = node["reftarget"], env.get_domain("py")
    if node["refdomain"] != "py":
        return None
    for target in (f"xarray.DataArray.denoise.{name}", f"xdenoise.{name}"):
        if target in python.objects:
            page = node.get("refdoc", "api")
            return python.resolve_xref(env, page, app.builder, "obj", target, node, content)
    return None


def require_every_public_name(app, env):
    """Warn of a public name that api.md leaves out."""
    public = [f"xdenoise.{name}" for name in xdenoise.__all__ if not name.startswith("_")]
    public += [f"xdenoise.plot.{name}" for name in xdenoise.plot.__all__]
    public += [f"xarray.DataArray.denoise.{n}" for n in dir(xr.DataArray.denoise) if n[0] != "_"]
    for name in sorted(set(public) - set(env.get_domain("py").objects)):
        logging.getLogger(__name__).warning("%s is public: add it to docs/api.md", name)


def setup(app):
    app.connect("autodoc-process-docstring", as_accessor, priority=400)  # before napoleon
    app.connect("missing-reference", link_short_names)
    app.connect("env-check-consistency", require_every_public_name)
