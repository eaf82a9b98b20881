"""Plots of every result. Each takes Matplotlib axes as `ax`, or makes some, and returns them."""

from degbayes.report.plots.costs import alternatives, availability, cost, sensitivity
from degbayes.report.plots.fleet import forecast, funding, risks
from degbayes.report.plots.graded import grades
from degbayes.report.plots.life import hazard, probability, reliability
from degbayes.report.plots.models import calibration, comparison, groups, lives, parameter
from degbayes.report.plots.recorded import replay
from degbayes.report.plots.repairs import cumulative_failures
from degbayes.report.plots.sensors import signals
from degbayes.report.plots.wear import policy, readings, unit
from degbayes.report.plots.windows import schedule

__all__ = [
    "alternatives",
    "availability",
    "calibration",
    "comparison",
    "cost",
    "cumulative_failures",
    "forecast",
    "funding",
    "grades",
    "groups",
    "hazard",
    "lives",
    "parameter",
    "policy",
    "probability",
    "readings",
    "reliability",
    "replay",
    "risks",
    "schedule",
    "sensitivity",
    "signals",
    "unit",
]
