"""Learning a model's parameters. Only `graph` and `nuts` import PyMC, and only when they are needed."""
