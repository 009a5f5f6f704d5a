"""The manual's examples run, and its pages read on GitHub as they do when built."""

import doctest
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xdenoise
from examples import grace

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# A block of Python, unless it is marked as not run, and the output that may be shown below it.
EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)(?<!<!-- not run -->\n\n)^```python\n(.*?)^```\n"
    r"(?:\n```text\n(.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


@pytest.mark.filterwarnings(r"ignore:.*\.clip\(")  # the recipe for rain answers this one
@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text(page))])
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "xr": xr, "xdenoise": xdenoise, "da": xdenoise.simulate(rng=0).observed}
    for code, shown in EXAMPLE.findall(text(page)):
        exec(compile(code, page, "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_are_plain_markdown_and_lead_somewhere(page):
    assert not re.findall(r"\{\w+\}`", text(page))
    for target, section in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if section:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings]
            assert section in anchors, f"{target}#{section}"


def test_the_script_of_the_front_picture_draws_it(data_dir, tmp_path):
    with pytest.warns(xdenoise.DenoiseWarning, match="has lost signal"):
        grace.main(data_dir / "real_noise" / "grace_csr.nc", tmp_path / "grace.png")
    plt.close("all")
    committed = plt.imread(ROOT / "docs" / "images" / "grace.png")
    assert plt.imread(tmp_path / "grace.png").shape == committed.shape
