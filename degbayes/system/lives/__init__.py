"""Lives with no wear signal: all that is known of a unit is its age."""

from degbayes.system.lives.base import LifeLaw
from degbayes.system.lives.lognormal import Lognormal
from degbayes.system.lives.modes import Modes
from degbayes.system.lives.weibull import Weibull

__all__ = ["LIFE_LAWS", "LifeLaw", "Modes", "Weibull"]

LIFE_LAWS: dict[str, type[LifeLaw]] = {"weibull": Weibull, "lognormal": Lognormal}
