"""What repairs do to the level, as shown by readings taken just before and just after them."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from degbayes.data.steps import Steps
from degbayes.estimate import Array

_FLOOR = 0.03  # This share of the scale counts as one more deviation, so that one pair is not certain.


class Measurements(NamedTuple):
    """Values that scatter normally around a parameter, with precisions in proportion to `weights`."""

    name: str
    values: Array
    weights: Array
    scale: float


class RepairPairs:
    """`observe` puts the pairs into the graph. `log_likelihood` is the same with their scatter integrated out."""

    def __init__(self, steps: Steps) -> None:
        at = np.flatnonzero(steps.shows_repair)
        self._removed = removed = steps.level[at - 1] - steps.level[at]
        self.amounts = amounts = removed[removed > 0]
        acted = np.maximum.accumulate(np.where(steps.first | (steps.mended > 0), np.arange(len(steps.row)), 0))[at - 1]
        from_origin = steps.first[acted] & (steps.wait[acted] > 0)
        gained = steps.level[at - 1] - np.where(from_origin, steps.before[acted], steps.level[acted])
        usable = (gained > 0) & (steps.first | steps.shows_repair)[acted]
        self._samples: dict[str, Measurements] = {}
        if at.size:
            after = steps.direction * steps.level[at]
            self._samples["repair.reset"] = Measurements(
                "level_after_repair", after, np.ones(len(at)), np.ptp(steps.level)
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
