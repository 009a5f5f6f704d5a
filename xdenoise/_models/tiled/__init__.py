"""Any denoiser, fitted to overlapping neighbourhoods of cells whose results are blended."""
