"""Readings, and reading them from tables."""
