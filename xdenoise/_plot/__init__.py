"""What `xdenoise.plot` and `Result.plot` are made of. matplotlib is imported on first use."""
