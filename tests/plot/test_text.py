import matplotlib
import numpy as np
import pytest
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

from xdenoise import plot


def shown(figure):
    """Return the texts as a reader sees them, once sure that none is taken for a formula."""
    figure.draw_without_rendering()
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert not [text for text in texts if is_math_text(text)]
    return [text.replace(r"\$", "$") for text in texts]


@pytest.mark.parametrize("time", [np.arange(120), [f"day {n}" for n in range(120)]])
def test_dollars_stay_text_everywhere(da, time):
    array = (
        da.assign_coords(time=time, station=[f"${n}%$" for n in range(12)])
        .assign_attrs(long_name="A$ % of US$", units="$")
        .rename("$v%$", time="$t%$", station="$s%$")
    )
    result = array.expand_dims({"$m%$": ["$%$"]}).denoise.optimal("$t%$", "$s%$", rank=3)
    texts = "|".join(shown(result.plot(sel={"$s%$": "$3%$"}, modes=1)))
    for text in ("A$ % of US$ [$]", "$v%$: ", "$m%$ = $%$", "$s%$ = $3%$", "|$7%$|", "|$t%$"):
        assert text in texts
    assert "$s%$ = $0%$" in shown(plot.before_after(array[:, 0], array[:, 0]).figure)


def test_nothing_is_escaped_where_matplotlib_reads_no_formulas(da):
    cell = da[:, 0].assign_attrs(long_name="US$", units="US$")
    with matplotlib.rc_context({"text.parse_math": False}):
        assert plot.before_after(cell, cell).get_ylabel() == "US$ [US$]"


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_label_of_bytes_is_decoded(da, encoding):
    cell = da[:, 0].assign_coords(station="Zürich".encode(encoding))
    assert plot.before_after(cell, cell).get_title() == "station = Zürich"
