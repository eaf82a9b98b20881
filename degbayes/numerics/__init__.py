"""Numerical methods that know nothing of wear or maintenance."""
