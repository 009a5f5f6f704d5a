"""What the CF conventions let attributes say: units, ranges, packing and links to variables."""
