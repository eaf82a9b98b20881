"""A kind of unit: its process, trend and effects, with a number or draws for each parameter."""
