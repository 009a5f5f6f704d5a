"""What one pass adds up over the blocks."""
