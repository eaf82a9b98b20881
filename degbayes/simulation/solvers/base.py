"""What every solver offers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from degbayes.estimate import Array
from degbayes.simulation.costs import Case
from degbayes.system.system import System


class Solver(ABC):
    name: ClassVar[str]
    finest: ClassVar[int] = 0
    """The last refinement of the grid. With 0 the solver has no grid, and is cheap enough to run on every draw."""
    knows_locations: ClassVar[bool] = False
    """Whether it can average over a fleet's locations. The engine does that for the rest."""
    knows_assets: ClassVar[bool] = False
    knows_modes: ClassVar[bool] = False
    """Whether it allows for failure modes beside the wear."""

    @classmethod
    def suits(cls, system: System) -> bool:
        if system.modes and not cls.knows_modes:
            return False
        return cls.knows_assets if system.assets else cls.knows_locations or not system.locations

    @abstractmethod
    def applies(self, case: Case, policy: Any) -> bool: ...

    @abstractmethod
    def rates(self, case: Case, policy: Any, refinement: int) -> Array:
        """(rate, draw), as `costs` describes them; NaN if this solver cannot reach an answer.

        A solver that refines a grid by itself may be rough at a `refinement` of −1, for a first look.
        """

    def work(self, case: Case, policy: Any, refinement: int) -> float:
        """Roughly the milliseconds that one draw takes. It is counted, not timed, so that results repeat."""
        return 0.0

    def error(self, case: Case) -> float:
        """The relative error of a solver that has no grid to refine."""
        return 0.0
