"""The likelihood of readings and failure times in NumPy, with speeds and true levels integrated out."""
