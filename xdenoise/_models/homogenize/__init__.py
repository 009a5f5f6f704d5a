"""`homogenize`: find each station's jumps and drift against its neighbours, and remove them."""
