"""The distribution of the time to failure, and of the wear by a given time."""
