"""Reading a sample to fit on, and repairing window by window, in memory or on dask."""
