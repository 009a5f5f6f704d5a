"""The model that fills a gap from the other cells at the same step."""
