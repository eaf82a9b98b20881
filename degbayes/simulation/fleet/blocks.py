"""A fleet in blocks of units, each of which can be worked on alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from degbayes.data.oddities import refuse_resets
from degbayes.prognosis.start import find_direction
from degbayes.prognosis.states import UnitState, unit_states
from degbayes.prognosis.system import System
from degbayes.simulation.fleet.calendar import Calendar

_LEAST, _MOST_BLOCKS = 16, 250


@dataclass(frozen=True, eq=False)
class Block:
    calendar: Calendar
    first: int
    """The place of its first unit in the fleet."""
    fleet: int

    def states(self, system: System) -> Iterator[UnitState]:
        return unit_states(system, self.calendar.data, self.fleet)


def blocks(system: System, calendar: Calendar) -> Iterator[Block]:
    data, fleet = calendar.data, len(calendar.data.units)
    refuse_resets(data)
    find_direction(data, system.typical_origin, system.threshold, strict=False)
    size = max(_LEAST, fleet // _MOST_BLOCKS)
    for first in range(0, fleet, size):
        own = replace(calendar, data=data.of_units(first, first + size), now=calendar.now[first : first + size])
        yield Block(own, first, fleet)
