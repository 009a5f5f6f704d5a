"""What only a process of its own can show."""

import os
import resource
import subprocess
import sys
from pathlib import Path

import xdenoise
from tests.support import stations

SCRIPT = "import sys\nfrom xdenoise._cli.main import main\nsys.exit(main())\n"


def python(*words, folder, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(xdenoise.__file__).parents[1])}
    return subprocess.run(
        [sys.executable, *words],
        capture_output=True,
        text=True,
        cwd=folder,
        env=environment,
        **options,
    )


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
