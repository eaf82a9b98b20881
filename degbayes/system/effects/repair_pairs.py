"""What repairs do to the level, as shown by readings taken just before and just after them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from degbayes.data.readings import REPAIR
from degbayes.data.steps import Steps
from degbayes.estimate import Array

_FLOOR = 0.03  # This share of the scale counts as one more deviation, so that one pair is not certain.


class Measurements(NamedTuple):
    """Values that scatter normally around a parameter, with precisions in proportion to `weights`."""

    name: str
    values: Array
    weights: Array
    scale: float


def _levels_around(steps: Steps, at: Array) -> tuple[Array, Array]:
    """Just before and just after the one repair in each of these steps."""
    data, worn = steps.data, (steps.mended == 0) & (steps.wait > 0) & np.isfinite(steps.before)
    repairs = np.flatnonzero(data.event == REPAIR)
    lead = data.age[repairs[np.searchsorted(repairs, steps.row[at]) - 1]] - steps.start_age[at]
    # Each stretch between actions has its own rate, which takes one typical step from the whole fleet's.
    stretch, count = np.cumsum(steps.first | (steps.mended > 0)), max(worn.sum(), 1)
    gain, wait = (np.bincount(stretch, np.where(worn, part, 0.0)) for part in (steps.gain, steps.wait))
    rate = (gain + gain.sum() / count) / np.maximum(wait + wait.sum() / count, 1e-300)
    return (
        steps.level[at - 1] + rate[stretch[at - 1]] * lead,
        steps.level[at] - rate[stretch[at]] * (steps.wait[at] - lead),
    )


class RepairPairs:
    """`observe` puts the pairs into the graph. `log_likelihood` is the same with their scatter integrated out.

    If `estimated`, a repair that lacks either reading counts too: its neighbours are carried to it at their own rates.
    """

    def __init__(self, steps: Steps, estimated: bool) -> None:
        at = np.flatnonzero((steps.mended == 1) & ~steps.first if estimated else steps.shows_repair)
        before, after = _levels_around(steps, at)
        self._removed = removed = before - after
        self.amounts = amounts = removed[removed > 0]
        acted = np.maximum.accumulate(np.where(steps.first | (steps.mended > 0), np.arange(len(steps.row)), 0))[at - 1]
        left = np.where(steps.first, np.where(steps.wait > 0, steps.before, steps.level), np.nan)
        left[at] = after
        self._gained = gained = before - left[acted]
        usable = gained > 0
        self._samples: dict[str, Measurements] = {}
        if at.size:
            self._samples["repair.reset"] = Measurements(
                "level_after_repair", steps.direction * after, np.ones(len(at)), np.ptp(steps.level)
            )
        if usable.any():
            shares, weights = removed[usable] / gained[usable], gained[usable] ** 2
            self._samples["repair.efficiency"] = Measurements("share_removed", shares, weights / weights.mean(), 1.0)
        if amounts.size:
            self._samples["repair.shift.mean"] = Measurements(
                "amount_removed", amounts, 1 + 0 * amounts, amounts.mean()
            )
        varied = amounts.size > 2 and np.ptp(amounts) > 0
        self.shown = {*self._samples, *["repair.shift.zero"] * bool(at.size), *["repair.shift.cv"] * bool(varied)}
        """The parameters that the pairs can teach."""

    def misses(self) -> dict[str, float]:
        """For each law that the pairs can teach, the mean square by which its best fit misses the levels left."""
        compared = self._gained > 0 if "repair.efficiency" in self._samples else np.ones(len(self._gained), dtype=bool)
        centres = {path: np.average(sample.values, weights=sample.weights) for path, sample in self._samples.items()}
        errors = {}
        if "repair.efficiency" in centres:
            errors["efficiency"] = self._removed - np.clip(centres["repair.efficiency"], 0, 1) * self._gained
        if "repair.shift.mean" in centres:
            errors["shift"] = self._removed - centres["repair.shift.mean"]
        if "repair.reset" in centres:
            errors["reset"] = self._samples["repair.reset"].values - centres["repair.reset"]
        return {law: float(np.mean(error[compared] ** 2)) for law, error in errors.items()}

    def _normal_samples(self, learnt: Collection[str]) -> dict[str, Measurements]:
        """Where their cv is learnt too, the amounts removed are taken as gamma instead."""
        skipped = "repair.shift.mean" * ("repair.shift.cv" in learnt)
        return {path: sample for path, sample in self._samples.items() if path in learnt and path != skipped}

    def observe(self, pm: Any, values: Mapping[str, Any], wanted: Collection[str]) -> None:
        learnt = self.shown & set(wanted)
        for path, (name, seen, weights, scale) in self._normal_samples(learnt).items():
            variance = pm.InverseGamma(f"{name}_variance", 0.5, (_FLOOR * scale) ** 2 / 2)
            pm.Normal(name, values[path], pm.math.sqrt(variance / weights), observed=seen)
        if "repair.shift.cv" in learnt:
            mean, cv = values["repair.shift.mean"], values["repair.shift.cv"]
            pm.Gamma("amount_removed", mu=mean, sigma=cv * mean, observed=self.amounts)
        if "repair.shift.zero" in learnt:
            pm.Bernoulli("nothing_removed", values["repair.shift.zero"], observed=self._removed <= 0)

    def log_likelihood(self, values: Mapping[str, Any], wanted: Collection[str]) -> Any:
        """Up to a constant."""
        learnt, amounts, total = self.shown & set(wanted), self.amounts, 0.0
        for path, (_, seen, weights, scale) in self._normal_samples(learnt).items():
            centre = np.average(seen, weights=weights)
            squares = weights @ (seen - centre) ** 2 + len(seen) * (values[path] - centre) ** 2
            total -= (len(seen) + 1) / 2 * np.log(squares + (_FLOOR * scale) ** 2)
        if "repair.shift.cv" in learnt:
            shape = values["repair.shift.cv"] ** -2.0
            rate = shape / values["repair.shift.mean"]
            total += len(amounts) * (shape * np.log(rate) - gammaln(shape))
            total += shape * np.log(amounts).sum() - rate * amounts.sum()
        if "repair.shift.zero" in learnt:
            zero = values["repair.shift.zero"]
            total += (len(self._removed) - len(amounts)) * np.log(zero) + len(amounts) * np.log1p(-zero)
        return total
