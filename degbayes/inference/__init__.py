"""Learning a model's parameters. The modules that import PyMC are loaded only when they are needed."""
