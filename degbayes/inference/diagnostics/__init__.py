"""Whether a fit can be trusted: convergence, what decides it, and how well it predicts."""
