"""How a pass runs: chunk layout, threads, dask graphs, progress and the memory limit."""
