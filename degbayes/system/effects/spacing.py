"""Readings that are too close together to be independent."""

from dataclasses import dataclass
from typing import Any

from degbayes.system.effects.base import Effect, option


@dataclass(frozen=True, eq=False)
class Spacing(Effect):
    """The model holds over steps of about this time, and the readings in between are not used.

    Over short steps a real unit's speed wanders and its gauge drifts, so thousands of readings say far less about the
    rest of its life than as many independent gains would.
    """

    time: float = option("spacing", 0.0)

    def system_arguments(self) -> dict[str, Any]:
        return {"spacing": self.time}
