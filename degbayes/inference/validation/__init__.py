"""Whether a model suits its data: what is refused, and what a fit must warn of."""
