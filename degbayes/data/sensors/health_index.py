"""The rule that turns a row of signals into one number. It is data, and is saved with a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.data.sensors.conditions import ConditionEffect
from degbayes.data.sensors.faults import Faults
from degbayes.data.sensors.log import Log, patterns
from degbayes.estimate import Array

_OF_END, _OF_RISE = 1.0, 0.5
"""What the spreads over lives count for, beside the noise of one reading."""
NOISIEST = 5.0
"""A row whose missing signals would make the index more than this many times as uncertain is not used."""
_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Fused:
    """The index at each row, with what stood in its way."""

    value: Array
    doubt: Array
    """How many times as uncertain as with every signal."""
    unseen: Array
    """The rows whose conditions are missing, or unlike any that were learnt from."""
    stuck: Array
    wild: Array
    """(row, signal)"""


@dataclass(frozen=True, eq=False, repr=False)
class HealthIndex:
    """Several signals as one, which is 0 when new and 1 at a typical failure.

    `degbayes.read` learns it, and a fit keeps it as `Fit.health_index`. A signal's *level* is its reading, less the
    effect of the conditions, over its `scale`. In each regime that is offset + gain × the unit's state, plus noise.
    """

    signals: tuple[str, ...]
    conditions: tuple[str, ...]
    effect: ConditionEffect
    scale: Array
    patience: Array
    """A signal that repeats itself more often than this is stuck."""
    bounds: Array
    """(2, signal): a level beyond these is no reading of that signal."""
    offset: Array
    gain: Array
    noise: Array
    """A covariance for each regime."""
    faults: Faults
    memory: float
    """The number of readings by which the kind of fault is judged."""
    failures: int

    def __repr__(self) -> str:
        return f"<HealthIndex of {len(self.signals)} signals, from {self.failures:,} failures>"

    def fuse(self, log: Log) -> Fused:
        stuck = log.runs() > self.patience
        regime, levels = self.effect.removed(log)
        levels = levels / self.scale
        wild = (levels < self.bounds[0]) | (levels > self.bounds[1])
        levels[stuck | wild] = np.nan
        present, (value, doubt) = np.isfinite(levels), np.zeros((2, len(levels)))
        chances = log.spread(self.faults.chances(levels, log, self.noise.mean(axis=0), self.memory))
        for at in range(self.effect.regimes):
            if not (rows := np.flatnonzero(regime == at)).size:
                continue
            masks, which = patterns(present[rows])
            for kind, new in enumerate(self.faults.new):
                weights, sds = self._weights(at, kind, np.vstack([masks, np.ones_like(masks[0])]))
                away = np.nan_to_num(levels[rows] - self.offset[at] - self.gain[at] * new)
                value[rows] += chances[rows, kind] * np.einsum("ij,ij->i", away, weights[which])
                doubt[rows] += chances[rows, kind] * sds[which] / sds[-1]
        usable = present.any(axis=1) & (doubt <= NOISIEST)
        return Fused(np.where(usable, value, np.nan), doubt, regime < 0, stuck, wild & ~stuck)

    def _weights(self, regime: int, kind: int, masks: Array) -> tuple[Array, Array]:
        """For each set of signals: the weights that give the least variance for a rise of 1, and the root of that."""
        gain, faults = self.gain[regime], self.faults
        spread = _OF_END * faults.of_end[kind] + _OF_RISE * faults.of_rise[kind]
        covariance, rise = self.noise[regime] + spread * np.outer(gain, gain), gain * faults.rise[kind]
        solved = [
            np.linalg.solve(
                np.where(some[:, None] & some[..., None], covariance, np.eye(len(rise))), (some * rise)[..., None]
            )[..., 0]
            for some in np.array_split(masks, min(len(masks), 1 + len(masks) * covariance.size // _CELLS_AT_ONCE))
        ]
        weights = np.vstack(solved)
        precision = np.maximum(weights @ rise, 1e-100)
        return weights / precision[:, None], precision**-0.5

    def table(self) -> pd.DataFrame:
        """Which signals matter.

        Returns
        -------
        DataFrame
            One row a signal, the weightiest first. ``share`` is its part of the index's rise from new to failure. A
            negative one marks a signal that cancels what others do from unit to unit. ``change`` is its own typical
            change over a life, and ``noise`` the sd of a reading, in its own units. With several patterns of wear,
            ``change_1`` and so on give the change under each.
        """
        faults, everything = self.faults, np.ones((1, len(self.signals)), dtype=bool)
        shares = [
            [self._weights(regime, kind, everything)[0][0] * gain * rise for regime, gain in enumerate(self.gain)]
            for kind, rise in enumerate(faults.rise)
        ]
        columns = {
            "share": np.average(np.mean(shares, axis=1), axis=0, weights=faults.count),
            "change": np.average(faults.rise, axis=0, weights=faults.count) * self.scale,
            "noise": np.sqrt(np.diag(self.noise.mean(axis=0))) * self.scale,
        }
        if len(faults) > 1:
            columns |= {f"change_{kind + 1}": rise * self.scale for kind, rise in enumerate(faults.rise)}
        frame = pd.DataFrame(columns, pd.Index(self.signals, name="signal"))
        return frame.sort_values("share", ascending=False, kind="stable")

    @cached_property
    def plain(self) -> dict[str, Any]:
        """As JSON holds it. Two indices are the same if these are equal."""
        return _plain(self)

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        def arrays(table: Mapping[str, Any]) -> dict[str, Any]:
            return {name: np.array(value) for name, value in table.items()}

        effect = arrays(plain["effect"])
        effect["powers"] = effect["powers"].astype(int).reshape(len(effect["powers"]), len(plain["conditions"]))
        effect["needed"] = effect["needed"].astype(bool)
        index = cls(
            **arrays({name: plain[name] for name in ("scale", "patience", "bounds", "offset", "gain", "noise")}),
            signals=tuple(map(str, plain["signals"])),
            conditions=tuple(map(str, plain["conditions"])),
            effect=ConditionEffect(**effect),
            faults=Faults(**arrays(plain["faults"])),
            memory=float(plain["memory"]),
            failures=int(plain["failures"]),
        )
        index.table()  # It fails if the arrays do not fit together.
        return index


def _plain(value: Any) -> Any:
    if isinstance(value, HealthIndex | ConditionEffect | Faults):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return list(value) if isinstance(value, tuple) else np.asarray(value).tolist()


@dataclass(frozen=True, eq=False)
class Fusion:
    """How a table's values came from its signals."""

    index: HealthIndex
    learnt: bool
    """Whether the index was learnt from this very table."""
    places: Mapping[str, int]
    """Of the columns in the table that it was learnt from, for tables with no header."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    folds: Mapping[str, HealthIndex] | None = None
    """In a backtest, the index that was learnt without each unit, by its name."""
