"""From a table whose columns have roles to `Readings` or `Failures`."""
