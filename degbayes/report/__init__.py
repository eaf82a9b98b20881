"""Results as JSON, terminal text, plots, the work list and the HTML report."""
