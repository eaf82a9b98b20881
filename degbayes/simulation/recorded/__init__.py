"""A policy run on the lives that were recorded, in place of simulated ones."""
