"""Choosing a policy and its settings over the posterior, and how far that choice can be trusted."""
