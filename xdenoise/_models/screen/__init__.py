"""`screen`: find the bad values of a sensor network."""
