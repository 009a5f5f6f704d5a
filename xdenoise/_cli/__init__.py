"""The `xdenoise` command."""
