import errno
import os
import signal
from functools import partial
from pathlib import Path

import pytest
import xarray as xr

from tests.support import assert_close, stations
from xdenoise._cli import writing

EARLIER = {"nc": "out.nc", "zarr": "out.zarr/zarr.json"}


def write_earlier(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("earlier")


@pytest.fixture(params=EARLIER)
def again(request, run):
    """A command that would replace an output, its diagnostics and its plot."""
    stations().to_netcdf("in.nc")
    output = EARLIER[request.param]
    write_earlier(output, output.replace("out", "out.diagnostics"))
    return f"optimal in.nc --output out.{request.param} --overwrite"


@pytest.mark.parametrize("existing", ["out.nc", "out.diagnostics.nc", "out.png"])
@pytest.mark.parametrize("way", ["", "new/../"])
def test_nothing_is_replaced_without_overwrite(fails, existing, way):
    stations().to_netcdf("in.nc")
    write_earlier(existing)
    assert f"{existing} exists" in fails(f"optimal in.nc --output {way}out.nc --plot {way}out.png")


def test_overwrite_replaces_the_output_and_leaves_nothing_else(succeeds, again):
    succeeds(again)
    output = again.split()[3]
    assert set(os.listdir()) == {"in.nc", output, output.replace("out", "out.diagnostics")}
    assert_close(xr.load_dataset(output).tas, stations().denoise.optimal().denoised)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimal in.nc --output in.nc", "is an input"),
        ("optimal in.nc --output new/../in.nc", "is an input"),
        ("optimal in.nc --output new/../hard.nc", "is an input"),
        ("optimal x.diagnostics.nc --output a/b/../../x.nc", "is an input"),
        ("optimal store.zarr --output new/../store.zarr", "is an input"),
        ("optimal store.zarr --output new/../store.zarr/out.nc", "inside the input"),
        ("optimal in.nc --output new/../papers.zarr", "not a Zarr store"),
        ("optimal in.nc --output soft.nc", "is an input"),
        ("optimal in.nc --output hard.nc", "is an input"),
        ("optimal x.diagnostics.nc --output x.nc", "is an input"),
        ("apply in.nc --diagnostics x.diagnostics.nc --output x.diagnostics.nc", "is an input"),
        ("optimal store.zarr/zarr.json --output store.zarr", "holds one"),
        ("optimal store.zarr --output store.zarr/out.nc", "inside the input"),
        ("optimal store.zarr --output out.nc --plot store.zarr/out.png", "inside the input"),
        ("optimal in.nc --output papers.zarr", "not a Zarr store"),
    ],
)
def test_even_overwrite_spares_inputs_and_foreign_folders(fails, line, message):
    write_earlier("in.nc", "x.diagnostics.nc", "store.zarr/zarr.json", "papers.zarr/thesis.tex")
    os.symlink("in.nc", "soft.nc")
    os.link("in.nc", "hard.nc")
    assert message in fails(f"{line} --overwrite")


def after_the_writing_has_begun(monkeypatch, action):
    def add(*arguments, real=writing._Pending.add, **keywords):
        real(*arguments, **keywords)
        action()

    monkeypatch.setattr(writing._Pending, "add", add)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGXCPU])
def test_a_signal_leaves_the_earlier_output_whole(fails, again, monkeypatch, request, number):
    # A job in the background starts with Ctrl-C ignored, and the command would respect that.
    before = signal.default_int_handler
    request.addfinalizer(partial(signal.signal, number, signal.signal(number, before)))
    after_the_writing_has_begun(monkeypatch, lambda: signal.raise_signal(number))
    assert number.name in fails(again, status=128 + number)
    assert signal.getsignal(number) == before


def test_a_full_disk_leaves_the_earlier_output_whole(fails, again, monkeypatch):
    def fill_the_disk():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    after_the_writing_has_begun(monkeypatch, fill_the_disk)
    assert f"Cannot write {again.split()[3]}: No space left" in fails(again)


def test_a_failed_move_puts_back_what_was_already_replaced(fails, again, monkeypatch):
    def replace(source, target, real=Path.replace):
        if source.name == target.name == again.split()[3]:
            raise PermissionError("refused")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    assert "refused" in fails(again)


def test_an_output_that_appears_in_the_meantime_is_spared(run, monkeypatch):
    stations().to_netcdf("in.nc")
    after_the_writing_has_begun(monkeypatch, lambda: write_earlier("out.nc"))
    assert "out.nc exists" in run("optimal in.nc --output out.nc").err
    assert Path("out.nc").read_text() == "earlier"


def test_an_input_that_is_moved_to_the_outputs_place_in_the_meantime_is_spared(run, monkeypatch):
    stations().to_netcdf("in.nc")
    before = Path("in.nc").read_bytes()

    def write(*arguments, real=writing.write):
        real(*arguments)
        Path("in.nc").rename("out.nc")

    monkeypatch.setattr(writing, "write", write)
    assert "out.nc is an input" in run("optimal in.nc --output out.nc --overwrite").err
    assert os.listdir() == ["out.nc"]
    assert Path("out.nc").read_bytes() == before


def test_a_path_through_a_missing_folder_leads_to_its_end(succeeds):
    stations().to_netcdf("in.nc")
    succeeds("optimal in.nc --output new/../out.nc")
    assert sorted(os.listdir()) == ["in.nc", "out.diagnostics.nc", "out.nc"]
