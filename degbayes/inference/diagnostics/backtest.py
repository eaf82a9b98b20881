"""`check`: how well a model predicts readings that it was not fitted to."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from degbayes import checks
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.data.sensors import fusion
from degbayes.data.signs.anomalies import without_errors
from degbayes.display import as_html
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, Recorded
from degbayes.inference.diagnostics.life_check import LifeCheck, life_check, life_verdicts
from degbayes.inference.diagnostics.predictive import DRAWS, Fold, fitted_system, ranks_and_crps, with_predictive
from degbayes.inference.diagnostics.transitions import Transitions, grade_verdicts
from degbayes.inference.diagnostics.whole_lives import LifeForecasts, forecast_lives, forecast_with, lives_to_forecast
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import posterior_of
from degbayes.inference.selection.leave_one_out import LeaveOneOut, some_units
from degbayes.model.fit import Fit
from degbayes.model.form import graph_only, is_learnt, is_sum, jump_levels
from degbayes.model.readings import prepared_readings
from degbayes.numerics.special import normal_density
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.group_speeds import learn_groups
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.prognosis.sampling.predictive import next_readings
from degbayes.prognosis.units.fleet import as_spaced
from degbayes.prognosis.units.goodness_of_fit import REJECTED
from degbayes.prognosis.units.suspect_readings import with_suspects
from degbayes.system.pairs import GRADES, refusal
from degbayes.system.system import System

_MOST_READINGS = 5000
_LIVES_A_READING = 0.04  # The lives that are tested grow with the readings that may be, from 40 to 200.

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Check:
    """What `degbayes.check` returns."""

    coverage: float
    """The share of held-out readings inside their 90% intervals."""
    crps: float
    """The mean continuous ranked probability score, in the readings' units. Lower is better."""
    baseline_crps: float
    """The same for a straight line through each unit's earlier readings, given the normal spread that suits it best.
    For grades it is a Markov chain's."""
    predictions: int
    table: pd.DataFrame = field(repr=False)
    """One row a prediction."""
    method: str
    warnings: tuple[str, ...] = field(repr=False)
    _fit: Fit = field(repr=False)
    _posterior: Posterior = field(repr=False)
    _seed: int = field(repr=False)
    lives: LifeCheck | None = None
    """The whole-life backtest, if any life could be followed to an end."""
    transitions: pd.DataFrame | None = field(default=None, repr=False)
    """For grades, how often each kind of `move` was `seen` and `expected`, with a 90% interval."""

    def _repr_html_(self) -> str:
        scores = {name: [getattr(self, name)] for name in ("predictions", "coverage", "crps", "baseline_crps")}
        return as_html(
            f"{self.lives.summary if self.lives else ''} One {self._fit.data.noun} ahead, with {self.method}",
            pd.DataFrame(scores, [""]) if self.transitions is None else self.transitions.set_index("move"),
            warnings=self.warnings,
        )

    @cached_property
    def tree(self) -> xr.DataTree:
        """The fit's draws with prior and posterior predictive readings and gains, for ArviZ's plots."""
        if self._fit.data.grades:
            raise refusal(GRADES, "predictive readings", "Use the check's transitions")
        return with_predictive(self._fit, self._posterior, self._seed)


def check(
    fit: Fit, data: Source | None = None, *, threshold: float | str | None = None, seed: int | None = None
) -> Check:
    """Predict whole remaining lives, and each next reading, with parameters that were fitted without that unit.

    Under groups the unit's whole group is left out, so its speed is learnt from its own earlier readings alone.

    Parameters
    ----------
    fit : Fit
    data : Readings, DataFrame or path, optional
        Predict these readings instead, with the fit as it is.
    threshold : float or str, optional
        Where a life ends, by default as in the fit. With none, or if few lives reach it, a level that most of them
        reach is used.
    seed : int, optional

    Returns
    -------
    Check
        The ``coverage`` of the 90% intervals, the ``crps`` beside a straight line's, and a ``table`` of predictions.
        Those look one reading ahead. ``lives`` has the ``count``, ``coverage`` and ``error`` over whole lives.
        Grades have ``transitions`` in its place.

    Examples
    --------
    >>> import degbayes as db
    >>> fit = db.fit(db.Model("wiener", origin=0), "data/gyro.csv", method="mle")
    >>> db.check(fit).predictions
    35
    """
    if not isinstance(fit, Fit):
        raise DegbayesError(f"Expected a Fit, not a {type(fit).__name__}. Make one with degbayes.fit.")
    if not (isinstance(threshold, str | None) or is_learnt(threshold)):
        threshold = checks.REAL.number("threshold", threshold)
    return backtest(fit, data, checks.seed_of(seed), _MOST_READINGS, threshold)


def _check_testable(fit: Fit, whole: Posterior) -> None:
    if fit.own_speeds or graph_only(fit.model):
        raise DegbayesError(
            "The backtest refits the model without each unit, so it cannot follow speeds that only the PyMC graph "
            "explains. Use arviz.loo on your own draws."
        )
    if is_sum(fit.model):
        raise DegbayesError(
            "The backtest covers single processes, not shocks or sums. Use arviz.loo on with_log_likelihood."
        )
    if not len(whole.likelihood.observations.readings.mode):
        raise DegbayesError(
            f"{fit.data.source}: a backtest predicts readings, and these are failure times. Use compare."
        )


def _of_other_readings(fit: Fit, whole: Posterior, data: Source) -> Posterior:
    readings = prepared_readings(fit.model, replace(read(data, fit=fit), suspects=None))
    if fit.model.outliers:
        system = replace(fitted_system(fit, whole, DRAWS), outliers=fit.parameters["outliers"].mean)
        readings = without_errors(with_suspects(system, readings))
    return whole.given(Observations.of(whole.likelihood.template, readings, None, False, None))


def _scores(table: pd.DataFrame) -> tuple[float, float, float]:
    """The first three fields of a `Check`."""
    coverage, crps = float(table["rank"].between(0.05, 0.95).mean()), float(table["crps"].mean())
    if "baseline_crps" in table:
        return coverage, crps, float(table["baseline_crps"].mean())
    missed = abs(table["value"] - table["baseline"]).to_numpy()
    sd = np.geomspace(0.01, 3, 60)[:, None] * (missed.mean() or 1e-300)
    baseline = missed * (2 * ndtr(missed / sd) - 1) + sd * (2 * normal_density(missed / sd) - 1 / np.sqrt(np.pi))
    return coverage, crps, float(baseline.mean(axis=1).min())


def _known_lives(fit: Fit, data: Source | None, threshold: float | str | None, most: int) -> KnownLives:
    followed = fit.data if data is None else read(data, fit=fit)
    level = fit.threshold if threshold is None else threshold
    recorded = Recorded(followed, level, -1.0 if fit.falling else 1.0, fit.model.origin, most)
    return lives_to_forecast(fit.model, recorded, fit.hidden_failures, of_wear=False)[0]


def backtest(
    fit: Fit, data: Source | None, seed: int, most_readings: int, threshold: float | str | None = None
) -> Check:
    threshold = fit.stated_threshold if threshold is None or is_learnt(threshold) else threshold
    if grades := fit.data.grades:
        system = fit.system(threshold)  # It refuses another threshold.
        data = None if data is None else as_spaced(system, read(data))
    if data is None and fit.fusion:
        fit = replace(fit, data=fusion.held_out(fit.data))
    whole, generator = posterior_of(fit), np.random.default_rng(seed)
    _check_testable(fit, whole)
    tested, held_out, folds, method = _laid_out(fit, whole, data, seed, most_readings)
    remedy = "It is among the best tried, so leave a margin." if fit.comparison else "Run compare."
    if grades:
        moves = Transitions.of(tested, grades, folds, 1 if held_out else DRAWS, generator)
        table, counts = moves.table(tested, grades, generator), moves.counts(tested, grades)
        warnings = (*fit.warnings, *(f"{verdict} {remedy}" for verdict in grade_verdicts(table, counts)))
        return Check(*_scores(table), len(table), table, method, warnings, fit, whole, seed, transitions=counts)
    table = pd.concat([_scored(*fold, generator) for fold in folds], ignore_index=True)
    if table.empty:
        raise DegbayesError(f"{tested.source}: no unit has three readings in one life, so none can be predicted.")
    scores, lives, messages = _scores(table), None, []
    try:
        if held_out or data is not None:
            known = _known_lives(fit, data, threshold, max(40, round(_LIVES_A_READING * most_readings)))
            lives = _whole_lives(fit, whole, held_out, known, seed, most_readings) if len(known) else None
    except DegbayesError as error:
        messages.append(f"Remaining lives could not be tested. {error}")
    # A model that forecasts by age makes no claim to follow the readings.
    of_readings = () if jump_levels(fit.model) else _verdicts(*scores, len(table))
    verdicts = (*(life_verdicts(lives) if lives else ()), *of_readings)
    messages += [f"{verdict} {remedy}" for verdict in verdicts]
    return Check(*scores, len(table), table, method, (*fit.warnings, *messages), fit, whole, seed, lives)


def _laid_out(
    fit: Fit, whole: Posterior, data: Source | None, seed: int, most_readings: int
) -> tuple[Readings, LeaveOneOut | None, Iterator[Fold], str]:
    """The readings that are tested, and then what `_folds` gives."""
    asked = whole if data is None else _of_other_readings(fit, whole, data)
    posterior = some_units(asked, most_readings)
    # Counts of grades add up over units, so the units of a group that was left out would all err together.
    as_fitted = data is not None or bool(fit.data.grades and fit.model.groups)
    if as_fitted:  # The fit's speeds go by the groups' true names.
        posterior = posterior.given(
            posterior.likelihood.observations.grouped(asked.likelihood.observations.readings.levels)
        )
    log.info("Predicting held-out %ss", posterior.likelihood.data.noun)
    held_out, folds, method = _folds(posterior, fitted_system(fit, whole, DRAWS) if as_fitted else None, seed)
    method = "the fit itself, which knows its groups' speeds" if as_fitted and data is None else method
    if len(posterior.likelihood.observations) < len(asked.likelihood.observations):
        method += f", for {len(np.unique(posterior.likelihood.steps.unit))} of the units"
    method += f", and the health index learnt in {fusion.FOLDS} folds" * bool(fit.fusion and fit.fusion.folds)
    return posterior.likelihood.data, held_out, folds, method


def _folds(posterior: Posterior, fitted: System | None, seed: int) -> tuple[LeaveOneOut | None, Iterator[Fold], str]:
    """With the method's name. `fitted` is the system of a fit that has not seen these readings, if there is one."""
    likelihood = posterior.likelihood
    if fitted is not None:
        return None, _units(posterior, lambda _: fitted), f"a fit to other {likelihood.data.noun}s"
    if len(np.unique(likelihood.observations.groups.of_unit[likelihood.observations.readings.unit])) < 3:
        return None, _by_time(posterior, seed), "the later half of each unit held out"
    held_out = LeaveOneOut(posterior, seed)
    folds = _units(posterior, lambda at: likelihood.system_at(posterior.space.values(held_out.points(at, DRAWS))))
    return held_out, folds, f"each {'group' if posterior.model.groups else 'unit'} held out in turn"


def _whole_lives(
    fit: Fit, whole: Posterior, held_out: LeaveOneOut | None, lives: KnownLives, seed: int, most_readings: int
) -> LifeCheck:
    """Of the weighted set of models. With nothing held out, the lives are new, and the leading model is tested."""
    if held_out is None:
        system = fitted_system(fit, whole, DRAWS)
        return life_check(forecast_with(lambda _: system, fit.model, lives), tuned=False)
    rivals = [(posterior_of(fit, at), weight) for at, (_, weight) in enumerate(fit.rivals, 1) if weight]
    models = [held_out, *(LeaveOneOut(some_units(rival, most_readings), seed) for rival, _ in rivals)]
    weights = [1 - sum(weight for _, weight in rivals), *(weight for _, weight in rivals)]
    mixture = LifeForecasts.mixed([forecast_lives(model, lives) for model in models], weights)
    return life_check(mixture, tuned=bool(fit.comparison))


def _verdicts(coverage: float, crps: float, baseline: float, count: int) -> Iterator[str]:
    if coverage < 0.87 - 0.6 / np.sqrt(count):
        yield f"{REJECTED} the readings. The 90% intervals held only {coverage:.0%} of them, so it is overconfident."
    if crps > baseline:
        yield "A straight line through each unit's readings predicts better than this model."


def _units(posterior: Posterior, system_for: Callable[[int], System]) -> Iterator[Fold]:
    """`system_for` takes the index of the unit's block."""
    steps, observations = posterior.likelihood.steps, posterior.likelihood.observations
    for unit in observations.units:
        if (its_steps := steps.unit == unit).any():
            system = system_for(int(np.searchsorted(observations.blocks, observations.groups.of_unit[unit])))
            history = observations.readings.take(its_steps)
            yield history, _in_unseen_groups(system, history), its_steps[its_steps]


def _in_unseen_groups(system: System, history: History) -> System:
    names = {column: levels.names[levels.of_unit[history.unit[0]]] for column, levels in history.levels.items()}
    return system.in_unknown_groups(
        column for column, group in system.groups.items() if not group.has_seen([names[column]])[0]
    )


def _by_time(posterior: Posterior, seed: int) -> Iterator[Fold]:
    steps = posterior.likelihood.steps
    unit = steps.unit
    late = 2 * np.arange(len(unit)) > np.searchsorted(unit, unit) + np.searchsorted(unit, unit, side="right")
    early = posterior.of_rows(np.isin(np.arange(len(steps.data)), steps.row[~late]))
    system = early.likelihood.system_at(early.space.values(LeaveOneOut(early, seed).points(-1, DRAWS)))
    system = learn_groups(system, early.likelihood.observations, np.random.default_rng(seed), DRAWS)
    yield posterior.likelihood.observations.readings, system, late


def _scored(history: History, system: System, unseen: Array, generator: np.random.Generator) -> pd.DataFrame:
    steps, data = history.steps, history.steps.data
    earlier = np.arange(len(steps.row)) - np.searchsorted(steps.life, steps.life)
    at = np.flatnonzero(unseen & (earlier >= 2) & (history.mode == layout.FROM_LAST) & (steps.wait > 0))
    at, drawn = next_readings(system, history, at, generator)
    drawn.sort(axis=1)
    row, size = steps.row[at], drawn.shape[1]
    scores = ranks_and_crps(drawn, data.value[row], 1e-6 * system.resolution, generator)
    ages, values = data.age[steps.row], data.value[steps.row]
    line = [_extended(ages[k - earlier[k] : k] - ages[k], values[k - earlier[k] : k]) for k in at]
    band = dict(zip(("low", "median", "high"), drawn[:, [size // 20, size // 2, -1 - size // 20]].T, strict=True))
    band, value = {name: data.as_read(row, level) for name, level in band.items()}, data.as_read(row)
    about = {"unit": np.array(data.units, dtype=object)[data.unit[row]], "time": data.time[row], "value": value}
    return pd.DataFrame(about | band | scores | {"baseline": data.as_read(row, np.array(line))})


def _extended(times: Array, values: Array) -> float:
    """The least-squares line, at time 0."""
    centred = times - times.mean()
    return float(values.mean() - times.mean() * (centred @ values) / (centred @ centred or np.inf))
