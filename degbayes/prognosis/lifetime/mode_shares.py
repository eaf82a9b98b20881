"""The share of a new unit's failures that each mode causes, and how much of it maintenance can prevent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from degbayes.estimate import Array, Estimate
from degbayes.numerics.curves import Curves
from degbayes.system.lives import Modes
from degbayes.system.processes.hitting import SHORT
from degbayes.system.system import System

OF_WEAR = "wear"
EARLY = 0.1
"""The earliest that anyone would replace a unit, as a share of the median life."""
MOST_DRAWS, _CELLS = 400, 400


@dataclass(frozen=True, eq=False)
class ModeShare:
    share: Estimate
    """Of the failures, if units are run to failure."""
    preventable: float
    """The share of its own failures that a rule could prevent: all of the wear's, since inspections foresee them, and
    of another mode's, those that replacing every unit at an `EARLY` age would."""


def causes_of(system: System) -> list[str]:
    """The names of all the ways in which its units fail, if there are modes."""
    modes = system.failure_modes
    return [*[OF_WEAR] * system.process.has_signal, *modes.laws] if modes else []


def mode_shares(by_cause: Mapping[str, Array], has_signal: bool) -> dict[str, ModeShare]:
    """Each cause has what `failures_by_draw` gives of it."""

    def of_cause(name: str, share: Array, left_alone: Array, replaced_early: Array) -> ModeShare:
        preventable = np.clip(1 - replaced_early.mean() / max(left_alone.mean(), 1e-300), 0, 1)
        return ModeShare(Estimate.of(share), 1.0 if has_signal and name == OF_WEAR else float(preventable))

    return {name: of_cause(name, *by_draw) for name, by_draw in by_cause.items()}


def failures_by_draw(modes: Modes, life: Curves, wear: Curves | None) -> Array:
    """As (cause, figure, draw). The figures are its share, and its rates with no replacement and with an early one."""
    ages = np.exp(np.linspace(*life.span, _CELLS))
    log_sf = [np.log(wear.tails(ages)[1] + 1e-300)] if wear else []
    log_sf += [law.log_terms(ages, np)[SHORT] for law in modes.in_series]
    gained = np.maximum(-np.diff(log_sf, axis=1, prepend=0), 0)
    whole = gained.sum(axis=0) + 1e-300
    reliability = np.exp(whole - whole.cumsum(axis=0))
    failing = reliability * -np.expm1(-whole)
    time_up = np.diff(ages, axis=0, prepend=0) * failing / whole
    failures, median = failing * gained / whole, np.median(np.where(reliability > 0.5, ages, 0).max(axis=0))
    early = ages <= np.maximum(EARLY * median, ages[0])
    rates = [(failures * kept).sum(axis=1) / (time_up * kept).sum(axis=0) for kept in (True, early)]
    return np.stack([failures.sum(axis=1) / failing.sum(axis=0), *rates], axis=1)
