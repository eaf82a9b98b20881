"""Plots of every result. Each takes Matplotlib axes as `ax`, or makes some, and returns them."""

from degbayes.report.plot.costs import alternatives, availability, cost, sensitivity
from degbayes.report.plot.fleet import forecast, risks
from degbayes.report.plot.life import hazard, reliability
from degbayes.report.plot.models import calibration, comparison, parameter
from degbayes.report.plot.wear import policy, readings, unit

__all__ = [
    "alternatives",
    "availability",
    "calibration",
    "comparison",
    "cost",
    "forecast",
    "hazard",
    "parameter",
    "policy",
    "readings",
    "reliability",
    "risks",
    "sensitivity",
    "unit",
]
