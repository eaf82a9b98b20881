"""Random paths, repairs and readings."""
