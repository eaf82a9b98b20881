"""Trends: how a unit's clock runs with its age."""

from degbayes.system.trends.base import Trend
from degbayes.system.trends.exponential import Exponential
from degbayes.system.trends.free import Free
from degbayes.system.trends.linear import Linear
from degbayes.system.trends.omori import Omori
from degbayes.system.trends.power import Power
from degbayes.system.trends.saturating import Saturating

TRENDS: dict[str, type[Trend]] = {
    "linear": Linear,
    "power": Power,
    "exponential": Exponential,
    "saturating": Saturating,
    "omori": Omori,
    "free": Free,
}
