"""Results as JSON, as text for a terminal, and as the work list."""
