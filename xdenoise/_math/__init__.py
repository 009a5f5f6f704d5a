"""Mathematics that several models share. It needs only numpy and scipy."""
