"""The parts that know xarray, the saved form or the wrapped denoiser."""
