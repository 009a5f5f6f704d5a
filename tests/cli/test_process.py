"""What only a process of its own can show."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import xdenoise
from tests.support import stations

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(xdenoise.__file__).parents[1])}
SCRIPT = "import sys\nfrom xdenoise._cli.main import main\nsys.exit(main())\n"


def python(*words, folder, **options):
    return subprocess.run(
        [sys.executable, *words],
        capture_output=True,
        text=True,
        cwd=folder,
        env=ENVIRONMENT,
        **options,
    )


@pytest.mark.parametrize("program", ["-m xdenoise", "bin/xdenoise"])
@pytest.mark.parametrize(
    ("flags", "answer"),
    [("--version", xdenoise.__version__), ("--help", "examples:"), ("pca -h", "--rank")],
)
def test_help_and_version_import_nothing_slow(tmp_path, program, flags, answer):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/xdenoise").write_text(SCRIPT)
    done = python("-X", "importtime", *program.split(), *flags.split(), folder=tmp_path)
    assert done.returncode == 0
    assert answer in done.stdout
    assert "argparse" in done.stderr
    assert "numpy" not in done.stderr


def test_a_users_script_of_the_same_name_keeps_its_arguments(tmp_path):
    (tmp_path / "xdenoise").write_text("import xdenoise\nprint(xdenoise.optimal.__name__)")
    assert python("xdenoise", "--help", folder=tmp_path).stdout == "optimal\n"


def test_running_out_of_space_inside_hdf5_is_one_line(tmp_path):
    stations(2000).to_netcdf(tmp_path / "in.nc")
    (tmp_path / "out.nc").write_text("earlier")
    done = python(
        *["-m", "xdenoise", "optimal", "in.nc", "--output", "out.nc", "--overwrite"],
        folder=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    assert done.returncode == 1
    assert done.stderr.startswith("xdenoise: error: Cannot write out.nc")
    assert done.stderr.count("\n") == 1
    assert sorted(os.listdir(tmp_path)) == ["in.nc", "out.nc"]
    assert (tmp_path / "out.nc").read_text() == "earlier"


def test_ctrl_c_in_a_terminal_stops_the_workers_without_a_traceback(tmp_path):
    stations().to_netcdf(tmp_path / "in.nc")
    command = psutil.Popen(
        [sys.executable, "-m", "xdenoise", "pca", "in.nc", "--output", "out.nc", "--workers", "1"],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    workers = []
    while not workers and command.poll() is None:
        time.sleep(0.02)
        workers = [child for child in command.children() if child.cpu_times().user > 0.2]
    os.killpg(command.pid, signal.SIGINT)
    assert command.communicate(timeout=60)[1] == "xdenoise: error: Interrupted by SIGINT.\n"
    assert command.returncode == 130
    assert not workers[0].is_running()
    assert os.listdir(tmp_path) == ["in.nc"]
