from . import objects, plots, schedule, terminal, text
from . import plots as plot

__all__ = ["objects", "plot", "plots", "schedule", "terminal", "text"]
