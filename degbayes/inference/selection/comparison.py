"""`compare`, and the choice that `process = "auto"` makes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from degbayes import checks
from degbayes.data.anomalies import error_warnings
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.inference.selection.candidates import Candidate, tried
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.screening import screened
from degbayes.model.model import Model, checked_model, is_sum
from degbayes.system.lives import LIFE_LAWS
from degbayes.work import Workers

_TIE = 2.0  # In elpd.
_SLIGHT = 0.08


@dataclass(frozen=True, eq=False)
class Ranked:
    candidate: Candidate
    posterior: Posterior
    held_out: LeaveOneOut

    @property
    def elpd(self) -> float:
        return self.candidate.elpd

    @property
    def kind(self) -> tuple[str, bool]:
        """What changes a plan most: the family, and whether units differ."""
        return self.candidate.family, self.candidate.form[1]

    def behind(self, other: "Ranked") -> tuple[float, float]:
        """The gap in elpd, and its standard error."""
        return other.elpd - self.elpd, _standard_error(other.held_out.elpd - self.held_out.elpd, self.held_out.counts)


def _standard_error(terms: Array, counts: Array) -> float:
    return float(np.sqrt(counts.sum() * np.cov(terms, fweights=counts))) if counts.sum() > 1 else np.nan


class Comparison:
    def __init__(
        self,
        model: Model,
        data: Readings,
        threshold: float | str | None,
        hidden_failures: bool,
        seed: int,
        executor: Workers,
    ) -> None:
        if model.effects:
            raise DegbayesError(
                f"compare and auto cannot weigh the effect {', '.join(model.effects)}, which only the graph has. "
                "Name the process, and compare models by arviz.loo."
            )
        if is_sum(model):
            raise DegbayesError(
                "compare varies single processes, not shocks or sums. Compare those by arviz.loo instead."
            )
        self._seed, self._all = seed, tried(model, data, threshold, hidden_failures, seed, executor)
        usable = (Ranked(c, c.posterior, c.held_out) for c in self._all if c.posterior and c.held_out and not c.reason)
        self.ranked = sorted(usable, key=lambda entry: -entry.elpd)
        if not self.ranked:
            raise DegbayesError(next((c for c in self._all if c.family not in LIFE_LAWS), self._all[0]).reason)

    @cached_property
    def chosen(self) -> Ranked:
        """The simplest of those that tie with the best. A unit effect stays unless the readings speak against it.

        So does the Weibull law: a few early failures suit any law, and the others promise far longer lives beyond them.
        """
        ties = []
        for entry in self.ranked:
            gap, error = entry.behind(self.ranked[0])
            if gap < _TIE or (entry.candidate.family == "weibull" and gap < min(2 * error, 3 * _TIE)):
                ties.append(entry)
        return min(
            ties,
            key=lambda entry: (
                not entry.candidate.form[1],
                entry.candidate.family != "weibull",
                entry.candidate.is_slow and entry.posterior.likelihood.needs_lattice,
                len(entry.posterior.likelihood.free),
            ),
        )

    @cached_property
    def weights(self) -> Array:
        """Pseudo Bayesian model averaging, with a Bayesian bootstrap over the units."""
        terms = np.array([entry.held_out.elpd for entry in self.ranked])
        counts = self.ranked[0].held_out.counts
        shares = np.random.default_rng(self._seed).dirichlet(counts, 2000).T
        return softmax(counts.sum() * terms @ shares, axis=0).mean(axis=1)

    @property
    def rivals(self) -> dict[Ranked, float]:
        """With their weights in remaining lives. Trends part ways beyond the readings, so those are averaged over."""
        shares, leaders = dict[str, float](), {self.chosen.candidate.family: self.chosen}
        for entry, weight in zip(self.ranked, self.weights.tolist(), strict=True):
            if entry.candidate.form[1] or not self.chosen.candidate.form[1]:
                shares[entry.candidate.family] = shares.get(entry.candidate.family, 0.0) + weight
                leaders.setdefault(entry.candidate.family, entry)
        kept = {
            r: shares[t] for t, r in leaders.items() if r is self.chosen or shares[t] > _SLIGHT * sum(shares.values())
        }
        averaged = {entry: share / sum(kept.values()) for entry, share in kept.items() if entry is not self.chosen}
        forms = {entry.kind for entry in averaged}
        return averaged | {entry: 0.0 for entry in self._close if entry.kind not in forms}

    @property
    def _close(self) -> list[Ranked]:
        """The best close model of each other trend or unit effect, since those change a plan most; else the next."""
        chosen = self.chosen
        close = [
            r
            for r in self.ranked
            if r is not chosen and r.behind(chosen)[0] < np.clip(np.nan_to_num(2 * r.behind(chosen)[1]), _TIE, 2 * _TIE)
        ]
        by_form = {r.kind: r for r in reversed(close) if r.kind != chosen.kind}
        return (sorted(by_form.values(), key=lambda entry: -entry.elpd) or close[:1])[:2]

    @property
    def verdict(self) -> str:
        chosen, units = self.chosen, int(self.chosen.held_out.counts.sum())
        how = f"predicts held-out {self._block}s" if units > 1 else f"explains the one {self._block}'s readings"
        why = "best" if chosen is self.ranked[0] else "about as well as the best, and is the simplest that does"
        if chosen.candidate.form[1] and not all(
            r.candidate.form[1] for r in self.ranked if r.elpd > chosen.elpd - _TIE
        ):
            why += (
                ", and it allows for units that differ" if chosen is self.ranked[0] else " while letting units differ"
            )
        messages = [f"Of {len(self.ranked)} models, the {chosen.candidate.name} was chosen: it {how} {why}."]
        for at, label in enumerate(("a linear trend", "units that are all alike", "an exact gauge")):
            plain = next((r for r in self.ranked if r.candidate.form[at] in ("linear", False)), None)
            if plain and chosen.candidate.form[at] not in ("linear", False):
                gap, error = plain.behind(chosen)
                margin = "" if np.isnan(error) else f" ± {error:.1f}"
                side = "behind" if gap > 0 else "ahead"
                messages.append(f"The best with {label} is {abs(gap):.1f}{margin} {side} in log score.")
        screened, whole = (
            posterior.likelihood.observations for posterior in (chosen.held_out.posterior, chosen.posterior)
        )
        if screened.counts.sum() < whole.counts.sum():
            messages.append(f"They were compared on {screened.counts.sum()} of the units.")
        if len(whole.readings.levels) > 1:
            messages.append(
                "For that, a group was the units that share a value of every column, each with its own speed."
            )
        if screened.groups.names != whole.groups.names:
            messages.append("Large groups were cut into pieces, which were held out in turn.")
        if any("far slower" in candidate.reason for candidate in self._all):
            messages.append(
                "Some models of monotone wear with gauge error were left out as too slow: compare lists them."
            )
        return " ".join(messages)

    @property
    def _block(self) -> str:
        """What is held out."""
        return "group" if self.chosen.posterior.model.groups else "unit"

    @property
    def warnings(self) -> list[str]:
        messages = []
        if self.chosen.held_out.counts.sum() < 5:
            messages.append(
                f"With fewer than 5 {self._block}s, the choice of model is uncertain, and so is how much units differ. "
                "State process, trend and unit_cv if you know them."
            )
        if any(entry.held_out.shaky for entry in self.ranked[:3]):
            messages.append(
                f"Some {self._block} is so unlike the rest that its score under the leading models is only rough."
            )
        return messages

    @property
    def rows(self) -> list[dict[str, Any]]:
        ranked = [
            _form(entry.candidate)
            | {
                "elpd": entry.elpd,
                "se": _standard_error(entry.held_out.elpd, entry.held_out.counts),
                "weight": float(weight),
            }
            | dict(zip(("behind", "behind_se"), entry.behind(self.ranked[0]), strict=True))
            | {"chosen": entry is self.chosen, "reason": ""}
            for entry, weight in zip(self.ranked, self.weights, strict=True)
        ]
        return ranked + [_form(c) | {"chosen": False, "reason": c.reason} for c in self._all if c.reason]


def _form(candidate: Candidate) -> dict[str, Any]:
    form = dict(zip(("trend", "unit_effect", "measurement_error"), candidate.form, strict=True))
    return {"process": candidate.keys["process"], **form, "diffusion": candidate.keys.get("diffusion", "")}


def compare(
    model: Model,
    data: Source,
    *,
    threshold: float | str | None = None,
    hidden_failures: bool = False,
    seed: int | None = None,
    executor: Workers = None,
) -> pd.DataFrame:
    """Rank the models that vary whatever `model` leaves open: process, trend, unit effect and measurement error.

    Parameters
    ----------
    model : Model
        What it states is kept.
    data : Readings, DataFrame or path
    threshold, hidden_failures, seed, executor
        As for `fit`.

    Returns
    -------
    DataFrame
        One row a model, the best first. ``elpd`` sums each unit's or group's log density given the others. Models that
        cannot be ranked come last, with their ``reason``. ``attrs`` holds the ``verdict`` in words, and ``warnings``.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model("wiener", origin=0, unit_cv=False, measurement_sd=False, diffusion="time")
    >>> sorted(db.compare(model, "data/gyro.csv")["trend"])
    ['exponential', 'linear', 'power']
    """
    model, data = screened(checked_model(model), read(data))
    comparison = Comparison(model, data, threshold, hidden_failures, checks.seed_of(seed), executor)
    frame = pd.DataFrame(comparison.rows)
    frame.attrs.update(
        verdict=comparison.verdict,
        notes=list(comparison.chosen.posterior.notes),
        warnings=[*error_warnings(data), *comparison.warnings],
    )
    return frame
