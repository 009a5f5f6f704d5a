from typing import NamedTuple

import pytest

from xdenoise._cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def succeeds(run):
    def succeeds(line):
        outcome = run(line)
        assert (outcome.status, outcome.err) == (0, "")
        return outcome.out

    return succeeds


@pytest.fixture
def fails(run, tmp_path):
    """Expect a short error that leaves every file as it was, and return its text."""

    def fails(line, status=1):
        before = contents(tmp_path)
        outcome = run(line)
        assert outcome.status == status
        assert outcome.err.startswith("xdenoise: error: ")
        assert len(outcome.err.splitlines()) == (2 if status == 2 else 1)
        assert contents(tmp_path) == before
        return outcome.err

    return fails


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
