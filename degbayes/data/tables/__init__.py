"""From a file or a DataFrame to a table with named columns, and what its cells and headers mean."""
