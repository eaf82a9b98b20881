"""Several signals, fused into one health index."""
