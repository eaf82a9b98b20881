"""The columns of a table of failure times."""
