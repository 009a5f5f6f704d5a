import sys

import pytest

from tests.support import stations
from xdenoise._runtime import progress


@pytest.mark.parametrize("chunks", [None, {"time": 30}])
def test_a_forced_bar_follows_the_passes_and_the_bootstrap(capsys, chunks):
    da = stations() if chunks is None else stations().chunk(chunks)
    da.denoise.optimal(estimator="wouters-diks", progress=True)
    shown = capsys.readouterr().err
    assert "pass 2: 100%" in shown
    assert "bootstrap, rank 1" in shown


@pytest.mark.parametrize(
    ("terminal", "delay", "option", "expected"),
    [
        (True, 0, None, True),
        (True, 1e6, None, False),
        (False, 0, None, False),
        (True, 0, False, False),
    ],
)
def test_an_automatic_bar_needs_long_work_and_a_terminal(
    capsys, monkeypatch, terminal, delay, option, expected
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "DELAY", delay)
    stations().chunk(time=30).denoise.optimal(progress=option)
    assert bool(capsys.readouterr().err) == expected
