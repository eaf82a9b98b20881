"""From a file or a DataFrame to a table whose columns have roles."""
