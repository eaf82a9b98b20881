from . import objects, plots, schedule, summary, terminal, text
from . import plots as plot

__all__ = ["objects", "plot", "plots", "schedule", "summary", "terminal", "text"]
