from . import objects, plots, terminal, text
from . import plots as plot

__all__ = ["objects", "plot", "plots", "terminal", "text"]
