"""`compare`, and the choice that `process = "auto"` makes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.data.signs.anomalies import error_warnings
from degbayes.data.spacing import usual_spacing
from degbayes.errors import DegbayesError
from degbayes.inference.grades import NOT_CHOSEN, open_to_comparison
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import Candidate, Form, standard_error
from degbayes.inference.selection.general_path import general_path, has_enough_lives
from degbayes.inference.selection.screening import screened
from degbayes.inference.selection.search import Search
from degbayes.inference.selection.sudden import searched
from degbayes.inference.selection.unwarned import unwarned
from degbayes.inference.selection.weights import by_readings, few, held_out_evidence, known_lives, stacked
from degbayes.model.form import graph_only, is_sum
from degbayes.model.model import Model, checked_model, with_threshold
from degbayes.model.readings import with_spacing
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.parameter import Setting
from degbayes.system.trends import TRENDS
from degbayes.work import Workers

_OF_READINGS = 0.2
"""Their share of the weight, where the lives end short of the threshold. Only the readings then see higher levels."""
_MOST_UNTHINNED = 10_000  # Readings. The general path model, which is quick, takes any number.
_PLAIN: dict[str, Callable[[Form], bool]] = {
    "steady wear": lambda form: form.is_straight and not form.wander,
    "units that are all alike": lambda form: not form.unit,
    "a speed that does not wander": lambda form: not form.wander,
    "an exact gauge": lambda form: not form.gauge,
}


class Comparison:
    def __init__(
        self,
        model: Model,
        data: Readings,
        threshold: float | str | None,
        hidden_failures: bool,
        seed: int,
        executor: Workers,
        in_full: bool = False,
    ) -> None:
        """`in_full` also ranks the trends and laws that `auto` has no need of."""
        if graph_only(model):
            raise DegbayesError(
                f"compare and auto cannot weigh the effect {', '.join(graph_only(model))}, which only the graph has. "
                "Name the process, and compare models by arviz.loo."
            )
        if is_sum(model):
            raise DegbayesError(
                "compare varies single processes, not shocks or sums. Compare those by arviz.loo instead."
            )
        self._asked = data, threshold, hidden_failures
        search, self._of_modes = searched(
            model, *self._asked, lambda tried: Search(tried, *self._asked, seed, executor)
        )
        if in_full:
            search.try_every_trend_and_law()
        self._all, members = search.candidates, search.members
        if not members:
            raise DegbayesError(next((c for c in self._all if c.form.process not in LIFE_LAWS), self._all[0]).reason)
        self.ranked = sorted((c for c in self._all if not c.reason), key=lambda candidate: -candidate.elpd)
        self._unthinned = search.noise_is_white and model.spacing == usual_spacing(data)
        self._unranked = list[Candidate]()
        lives = known_lives(members[0].prepared)
        self._lives = lives[0] if lives else None
        steady = all(member.form.is_straight for member in members)
        if not members[0].prepared.model.modes and has_enough_lives(model, self._lives, steady):
            path = general_path(replace(model, spacing=False) if self._unthinned else model, *self._asked, seed)
            (self._all if path.reason else self._unranked).append(path)
        self._members, self._seed, self._dropped = members + self._unranked, seed, list[Candidate]()
        self._evidence = None
        if self._lives and len(self._members) > 1:
            self._evidence = held_out_evidence([m.scored for m in self._members], lives, seed, executor)
        self._unwarned = unwarned(model, self._members, data, seed) if lives else None
        if self._unwarned:
            (self._all if self._unwarned.by_age.reason else self._unranked).append(self._unwarned.by_age)
        self._weigh()

    def _weigh(self) -> None:
        kept = [at for at, member in enumerate(self._members) if member not in self._dropped]
        members = [self._members[at] for at in kept]
        ranked, shares = [member for member in members if member not in self._unranked], np.zeros(len(members))
        shares[: len(ranked)] = by_readings([member.scored for member in ranked], self._seed)
        if self._evidence and (chances := self._evidence.chances[kept]).any():
            by_lives = stacked(chances, self._evidence.life, self._seed)
            of_readings = _OF_READINGS * bool(self._lives and self._lives.lowered)
            shares = (1 - of_readings) * by_lives + of_readings * shares * chances.any(axis=1)
            ranked = [ranked[np.log(chances[: len(ranked)] + 1e-300).sum(axis=1).argmax()]]
        else:
            self._evidence = None
        if self._unwarned and self._unwarned.chances and self._unwarned.by_age not in self._dropped:
            by_age = self._unwarned.share(dict(zip(members, shares / shares.sum(), strict=True)), self._seed)
            members, shares = [*members, self._unwarned.by_age], np.append((1 - by_age) * shares / shares.sum(), by_age)
        self.weights = {member: share for member, share in zip(members, few(shares), strict=True) if share}
        """Of the models that every result is averaged over."""
        self.chosen = max(self.weights, key=self.weights.__getitem__)
        """The one whose parameters are shown."""
        self._stand_in = ranked[0]

    def drop(self, member: Candidate) -> bool:
        """Weigh the others without one that could not be sampled. False if it is the last that the readings rank."""
        if all(other is member or other in self._dropped + self._unranked for other in self._members):
            return False
        self._dropped.append(member)
        self._weigh()
        return True

    def posterior_of(self, candidate: Candidate, data: Readings | None = None) -> Posterior:
        """Dense readings are thinned for the comparison. If their errors are independent, the fit then takes all."""
        keys, (whole, threshold, hidden_failures) = candidate.keys, self._asked
        affordable = np.isfinite(whole.value).sum() <= _MOST_UNTHINNED and not candidate.is_slow
        if self._unthinned and affordable:
            keys = keys | {"spacing": False}
            posterior = prepare(Model(**keys), data or whole, threshold, hidden_failures)
        else:
            posterior = candidate.prepared if data is None else prepare(Model(**keys), data, threshold, hidden_failures)
        if posterior is (screened := candidate.scored).posterior:
            return posterior
        return replace(posterior, near=screened.posterior.space.values(screened.points(-1, 200)))

    @property
    def rivals(self) -> dict[Candidate, float]:
        """The general path model holds for one threshold only, so it always has a rival to stand in for it."""
        weights = {self._stand_in: 0.0} | self.weights if self.chosen.keys.get("correlated") else self.weights
        return {member: weight for member, weight in weights.items() if member is not self.chosen}

    @property
    def verdict(self) -> str:
        chosen, tried = self.chosen, len(self.ranked + self._unranked)
        noun = chosen.prepared.likelihood.data.noun
        messages = [f"Of {tried} models, the {chosen.name} was chosen: it {self._merit}."] * (tried > 1)
        messages = (messages or [f"Only the {chosen.name} suits these data."]) + [self._of_modes] * bool(self._of_modes)
        if self._unwarned and (by_age := self.weights.get(self._unwarned.by_age)):
            messages.append(
                f"Some lives ended with no warning, so a forecast by age alone has {by_age:.0%} of the weight."
            )
        if TRENDS[self.ranked[0].form.trend].levels_off and self.ranked[0] not in self.weights:
            messages.append(
                f"Wear that levels off fits the {noun}s best, but no {noun}s can show that it stops for good. If it "
                'does, state trend = "saturating".'
            )
        messages += [f"The {member.name} was left out, since its fit did not converge." for member in self._dropped]
        for label, is_plain in _PLAIN.items():
            plain = next((candidate for candidate in self.ranked if is_plain(candidate.form)), None)
            if plain and chosen in self.ranked and not is_plain(chosen.form):
                gap, error = plain.behind(chosen)
                margin = "" if np.isnan(error) else f" ± {error:.1f}"
                side = "worse" if gap > 0 else "better"
                messages.append(f"On the {noun}s alone, the log score is {abs(gap):.1f}{margin} {side} with {label}.")
        screened, whole = (
            posterior.likelihood.observations for posterior in (chosen.scored.posterior, chosen.prepared)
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
    def _merit(self) -> str:
        """Of the chosen model."""
        chosen, lives, held_out = self.chosen, self._evidence and self._lives, f"held-out {self._block}s"
        if lives or len(self.weights) > 1:
            evidence = f"{lives.count} held-out lives" if lives else held_out
            return f"has the most weight, {self.weights[chosen]:.0%}, as judged on {evidence}"
        how = f"predicts {held_out}" if chosen.scored.counts.sum() > 1 else f"explains the one {self._block}'s readings"
        why = (
            "best of those" if chosen is self.ranked[0] else "about as well as the best, and is the simplest that does"
        )
        return f"{how} {why}"

    @property
    def _block(self) -> str:
        """What is held out."""
        return "group" if self.chosen.prepared.model.groups else "unit"

    @property
    def warnings(self) -> list[str]:
        messages = []
        if self.chosen.scored.counts.sum() < 5:
            messages.append(
                f"With fewer than 5 {self._block}s, the choice of model is uncertain, and so is how much units differ. "
                "State process, trend and unit_cv if you know them."
            )
        if any(member.scored.shaky for member in self.weights):
            messages.append(
                f"Some {self._block} is so unlike the rest that its score under the leading models is only rough."
            )
        return messages

    @property
    def rows(self) -> list[dict[str, Any]]:
        rows = [
            _form(candidate)
            | {"elpd": candidate.elpd, "se": standard_error(candidate.scored.elpd, candidate.scored.counts)}
            | {"weight": self.weights.get(candidate, 0.0)}
            | dict(zip(("behind", "behind_se"), candidate.behind(self.ranked[0]), strict=True))
            | {"chosen": candidate is self.chosen, "reason": ""}
            for candidate in self.ranked
        ]
        for path in self._unranked:
            row = _form(path) | dict.fromkeys(("elpd", "se", "behind", "behind_se"), np.nan) | {"reason": ""}
            row |= {"weight": self.weights.get(path, 0.0), "chosen": path is self.chosen}
            rows.insert(0 if row["chosen"] else len(rows), row)
        return rows + [_form(c) | {"chosen": False, "reason": c.reason} for c in self._all if c.reason]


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
        "by_age": form.by_age,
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
        cannot be ranked come last, with their ``reason``. The general path model and the one ``by_age`` have a
        ``weight`` but no ``elpd``. ``attrs`` holds the ``verdict`` in words, and ``warnings``.

    Examples
    --------
    >>> import degbayes as db
    >>> model = db.Model("wiener", origin=0, unit_cv=False, measurement_sd=False, diffusion="time")
    >>> sorted(set(db.compare(model, "data/gyro.csv")["trend"]))
    ['exponential', 'linear', 'power', 'saturating']
    """
    model, known = with_threshold(checked_model(model), threshold, threshold_sd)
    model, data, known = open_to_comparison(model, read(data), known)
    model, data = screened(with_spacing(model, data), data)
    comparison = Comparison(model, data, known, hidden_failures, checks.seed_of(seed), executor, in_full=True)
    frame = pd.DataFrame(comparison.rows)
    frame.attrs.update(
        verdict=comparison.verdict,
        notes=[*comparison.posterior_of(comparison.chosen).notes, *[NOT_CHOSEN] * bool(data.grades)],
        warnings=[*error_warnings(data), *comparison.warnings],
    )
    return frame
