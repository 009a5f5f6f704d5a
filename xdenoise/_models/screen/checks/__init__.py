"""The kinds of fault, each found in an array of cells by steps."""
