"""Maintenance policies, what they cost, and the best one over the posterior."""
