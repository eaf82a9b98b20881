"""The PyMC models, and the distributions that they observe."""
