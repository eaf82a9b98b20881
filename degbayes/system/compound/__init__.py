"""Shocks, their size laws, and sums of several sources of wear."""
