"""Non-parametric estimates from failure records."""
