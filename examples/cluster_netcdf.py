"""Denoise an archive of NetCDF files on a dask cluster.

    python examples/cluster_netcdf.py archive/*.nc --output denoised.zarr

This is the installed command `xdenoise optimal`, on two local workers unless you pass `--workers`
or `--scheduler`.
"""

import sys

from xdenoise._cli.main import main

if __name__ == "__main__":
    sys.exit(main(["optimal", "--workers", "2", *sys.argv[1:]]))
