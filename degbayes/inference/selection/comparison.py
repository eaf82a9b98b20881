"""`compare`, and the choice that `process = "auto"` makes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.data.anomalies import error_warnings
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.inference.selection.candidates import TIE, Candidate, Form
from degbayes.inference.selection.general_path import general_path, has_enough_lives
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.screening import screened
from degbayes.inference.selection.search import Search
from degbayes.inference.selection.weights import Weigher
from degbayes.model.model import Model, checked_model, graph_only, is_sum, with_spacing, with_threshold
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.parameter import Setting
from degbayes.system.trends import TRENDS
from degbayes.work import Workers

_MOST_WEIGHED = 10
_PLAIN: dict[str, Callable[[Form], bool]] = {
    "steady wear": lambda form: form.trend == "linear" and not (form.transform or form.onset),
    "units that are all alike": lambda form: not form.unit,
    "a speed that does not wander": lambda form: not form.wander,
    "an exact gauge": lambda form: not form.gauge,
}


@dataclass(frozen=True, eq=False)
class Ranked:
    candidate: Candidate
    posterior: Posterior
    held_out: LeaveOneOut

    @property
    def elpd(self) -> float:
        return self.candidate.elpd

    def behind(self, other: "Ranked") -> tuple[float, float]:
        """The gap in elpd, and its standard error."""
        return other.elpd - self.elpd, _standard_error(other.held_out.elpd - self.held_out.elpd, self.held_out.counts)


def _standard_error(terms: Array, counts: Array) -> float:
    return float(np.sqrt(counts.sum() * np.cov(terms, fweights=counts))) if counts.sum() > 1 else np.nan


def _simplest(ranked: list[Ranked]) -> Ranked:
    """Of those that tie with the first.

    The Weibull law is given the benefit of the doubt: a few early failures suit any law, and the others promise far
    longer lives beyond them.
    """
    ties = []
    for entry in ranked:
        gap, error = entry.behind(ranked[0])
        if gap < TIE or (entry.candidate.form.process == "weibull" and gap < min(2 * error, 3 * TIE)):
            ties.append(entry)
    return min(ties, key=lambda entry: (entry.candidate.form.process != "weibull", entry.candidate.complexity))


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
        if graph_only(model):
            raise DegbayesError(
                f"compare and auto cannot weigh the effect {', '.join(graph_only(model))}, which only the graph has. "
                "Name the process, and compare models by arviz.loo."
            )
        if is_sum(model):
            raise DegbayesError(
                "compare varies single processes, not shocks or sums. Compare those by arviz.loo instead."
            )
        search = Search(model, data, threshold, hidden_failures, seed, executor)
        self._path: Candidate | None = None
        self._rank(search)
        weigher = Weigher(self._leaders[0].posterior, seed, executor)
        if has_enough_lives(model, data, weigher.lives, self._leaders[0].candidate.form):
            self._path = general_path(model, data, threshold, hidden_failures, seed)
            self._rank(search)
        self._weighed = weigher.weigh([entry.held_out for entry in self._leaders[:_MOST_WEIGHED]])

    def _rank(self, search: Search) -> None:
        """One *leader* stands for each shape of wear. The first is the model that the readings alone would pick."""
        self._all = search.candidates
        usable = (Ranked(c, c.posterior, c.held_out) for c in self._all if c.posterior and c.held_out and not c.reason)
        self.ranked = sorted(usable, key=lambda entry: -entry.elpd)
        if not self.ranked:
            raise DegbayesError(next((c for c in self._all if c.form.process not in LIFE_LAWS), self._all[0]).reason)
        # No readings can show that wear stops for good, and no plan can be made for units that never fail.
        ending = [entry for entry in self.ranked if not TRENDS[entry.candidate.form.trend].levels_off] or self.ranked
        favourite = _simplest(ending)
        # Far from the stresses tried, the law of the noise decides lives as much as the shape does.
        by_law = favourite.candidate.form.shape if favourite.posterior.model.stress else None
        kinds: dict[Any, list[Ranked]] = {}
        for entry in ending:
            form = entry.candidate.form
            kind = (
                form.shape,
                form.shape == by_law and form.process,
                form.gauge and form.law[1] == "time",
                form.wander,
            )
            kinds.setdefault(kind, []).append(entry)
        self._leaders = [favourite, *(_simplest(kind) for kind in kinds.values() if favourite not in kind)]
        path, self._unranked = self._path, []
        if path and path.posterior and path.held_out:
            self._unranked = [Ranked(path, path.posterior, path.held_out)]
        elif path:
            self._all = [*self._all, path]
        self._leaders[1:] = self._unranked + sorted(
            self._leaders[1:], key=lambda entry: entry.candidate.form.shape != by_law
        )
        if not len(favourite.posterior.likelihood.steps.row):
            # Failure times barely show a trend, and a curved one can put a cliff just past the oldest unit. So it
            # counts only where it is the favourite, as it is when it does clearly better.
            self._leaders[1:] = [entry for entry in self._leaders[1:] if entry.candidate.form.trend == "linear"]

    @cached_property
    def weights(self) -> dict[Ranked, float]:
        """Of the models that every result is averaged over."""
        return {entry: share for entry, share in zip(self._leaders, self._weighed.shares, strict=False) if share}

    @cached_property
    def chosen(self) -> Ranked:
        """The one whose parameters are shown."""
        return max(self.weights, key=self.weights.__getitem__) if self._weighed.lives else self._leaders[0]

    @property
    def rivals(self) -> dict[Ranked, float]:
        """The general path model holds for one threshold only, so it always has a rival to stand in for it."""
        weights = {self._leaders[0]: 0.0} | self.weights if self.chosen in self._unranked else self.weights
        return {entry: weight for entry, weight in weights.items() if entry is not self.chosen}

    @property
    def verdict(self) -> str:
        chosen, units = self.chosen, int(self.chosen.held_out.counts.sum())
        how = f"predicts held-out {self._block}s" if units > 1 else f"explains the one {self._block}'s readings"
        why = "best" if chosen is self.ranked[0] else "about as well as the best, and is the simplest that does"
        if self._weighed.lives:
            readings = "the readings and " * (chosen in self.ranked)
            how, why = f"predicts {readings}the remaining lives of {self._weighed.lives} held-out lives", "best"
        messages = [
            f"Of {len(self.ranked + self._unranked)} models, the {chosen.candidate.name} was chosen: it {how} {why}."
        ]
        if TRENDS[self.ranked[0].candidate.form.trend].levels_off and self.ranked[0] not in self.weights:
            messages[0] = messages[0][:-1] + ", among those under which every unit fails in the end."
            messages.append(
                'Wear that levels off fits the readings better. If it really stops, state trend = "saturating".'
            )
        for label, is_plain in _PLAIN.items():
            plain = next((entry for entry in self.ranked if is_plain(entry.candidate.form)), None)
            if plain and chosen in self.ranked and not is_plain(chosen.candidate.form):
                gap, error = plain.behind(chosen)
                margin = "" if np.isnan(error) else f" ± {error:.1f}"
                side = "behind" if gap > 0 else "ahead"
                messages.append(f"The best tried with {label} is {abs(gap):.1f}{margin} {side} in log score.")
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
                "weight": self.weights.get(entry, 0.0),
            }
            | dict(zip(("behind", "behind_se"), entry.behind(self.ranked[0]), strict=True))
            | {"chosen": entry is self.chosen, "reason": ""}
            for entry in self.ranked
        ]
        unscored = dict.fromkeys(("elpd", "se", "behind", "behind_se"), np.nan) | {"reason": ""}
        for entry in self._unranked:
            row = (
                _form(entry.candidate)
                | unscored
                | {"weight": self.weights.get(entry, 0.0), "chosen": entry is self.chosen}
            )
            ranked.insert(0 if row["chosen"] else len(ranked), row)
        return ranked + [_form(c) | {"chosen": False, "reason": c.reason} for c in self._all if c.reason]


def _form(candidate: Candidate) -> dict[str, Any]:
    form = candidate.form
    effects = {"unit_effect": form.unit, "measurement_error": form.gauge}
    shape = {"transform": form.transform, "onset": form.onset, "accelerates": form.accelerates}
    return {
        "process": form.process,
        "trend": form.trend,
        **effects,
        "diffusion": candidate.keys.get("diffusion", ""),
        **shape,
        "wander": bool(candidate.keys.get("wander")),
        "correlated": bool(candidate.keys.get("correlated")),
    }


def compare(
    model: Model,
    data: Source,
    *,
    threshold: Setting | str = None,
    threshold_sd: Setting = None,
    hidden_failures: bool = False,
    seed: int | None = None,
    executor: Workers = None,
) -> pd.DataFrame:
    """Rank the models that vary whatever `model` leaves open: the process, the wear's shape, and its noise.

    Parameters
    ----------
    model : Model
        What it states is kept.
    data : Readings, DataFrame or path
    threshold, threshold_sd, hidden_failures, seed, executor
        As for `fit`.

    Returns
    -------
    DataFrame
        One row a model, the best first. ``elpd`` sums each unit's or group's log density given the others. Models that
        cannot be ranked come last, with their ``reason``. The general path model has a ``weight`` but no ``elpd``.
        ``attrs`` holds the ``verdict`` in words, and ``warnings``.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model("wiener", origin=0, unit_cv=False, measurement_sd=False, diffusion="time")
    >>> sorted(set(db.compare(model, "data/gyro.csv")["trend"]))
    ['exponential', 'linear', 'power', 'saturating']
    """
    model, known = with_threshold(checked_model(model), threshold, threshold_sd)
    model, data = screened(with_spacing(model, data := read(data)), data)
    comparison = Comparison(model, data, known, hidden_failures, checks.seed_of(seed), executor)
    frame = pd.DataFrame(comparison.rows)
    frame.attrs.update(
        verdict=comparison.verdict,
        notes=list(comparison.chosen.posterior.notes),
        warnings=[*error_warnings(data), *comparison.warnings],
    )
    return frame
