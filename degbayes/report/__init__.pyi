from . import objects, plots, replay, schedule, summary, terminal, text
from . import plots as plot

__all__ = ["objects", "plot", "plots", "replay", "schedule", "summary", "terminal", "text"]
