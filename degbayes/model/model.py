"""A system with priors in place of numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any

from degbayes import checks
from degbayes.data.grades import Grades
from degbayes.errors import DegbayesError, located
from degbayes.model import keys
from degbayes.model import parts as sources
from degbayes.model.assembly import assembled, parameters, prior_draws
from degbayes.model.form import (
    drift_warnings,
    graph_only,
    is_learnt,
    is_sum,
    life_law_of,
    mode_tables,
    own_table,
    stated,
)
from degbayes.system.effects import Repair
from degbayes.system.effects.repair import age_kept_refusal
from degbayes.system.lives import LIFE_LAWS, LifeLaw
from degbayes.system.pairs import SPED_TIME, refusal
from degbayes.system.parameter import Setting
from degbayes.system.processes.source import ACCELERATES
from degbayes.system.system import Basis, System

MOST_DRAWS = 1_000_000
_LIKELIHOODS = {
    "exact": (*sources.SOURCES, "sum"),
    "birnbaum_saunders": ("gamma", "inverse_gaussian"),
    "kalman": ("wiener",),
    "laplace": ("wiener",),
}
MOST_PARTS = 20
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "reference_time": partial(checks.POSITIVE.number, "reference_time"),
    "resolution": partial(checks.NOT_NEGATIVE.number, "resolution"),
    "grades": lambda names: Grades.of(names).names,
    "cuts": keys.checked_cuts,
    "spacing": lambda time: time if isinstance(time, bool) else checks.POSITIVE.number("spacing", time),
    "onset": partial(keys.checked_all_learnt, "onset"),
    "wander": partial(keys.checked_all_learnt, "wander"),
    "accelerates": lambda what: checks.choice("accelerates", what, ACCELERATES),
    "repair": lambda table: keys.checked_table("repair", table, keys.REPAIR),
    "stress": keys.checked_stresses,
    "groups": lambda tables: keys.checked_groups(tables) or None,
    "transform": keys.checked_transform,
    "correlated": keys.checked_correlated,
    "effects": lambda tables: keys.checked_effects(tables) or None,
    "modes": lambda tables: keys.checked_modes(tables) if tables != {} else None,
    "size": lambda table: keys.checked_table("size", table, keys.SIZE),
}
"""Of the keys that are not parameters."""


@dataclass(frozen=True, repr=False)
class Model:
    """What is assumed of the wear. The arguments are the keys of a study's ``[model]``.

    A parameter is a number (known), a `Prior`, a PyMC distribution such as ``pm.HalfNormal.dist(0.5)``, or absent (a
    weak prior scaled to the data). Optional effects are off when absent, and ``True`` switches one on.

    Parameters
    ----------
    process : {"auto", "wiener", "gamma", "inverse_gaussian", "drift", "shocks", "jump", "dilog"}
        The law of the wear's increments. ``"weibull"`` and ``"lognormal"`` are lives with no wear signal.
        ``"auto"`` compares the models that the other arguments leave open.
    trend : {"linear", "power", "exponential", "saturating", "omori", "free"}, optional
        How the mean wear grows with age. Its parameters are `exponent` and, for Omori's law, `offset`. The free trend
        also learns five bends.
    drift, sigma
        The mean and the sd of the wear over one unit of time. Gamma wear may take `shape` and `rate` in their place,
        inverse Gaussian wear `eta` for `sigma`, and shocks take their `rate` and a table for their `size`.
    scale, median, log_sd
        A Weibull life takes `shape` and `scale`, and a lognormal one `median` and `log_sd`. Beside those, only `modes`,
        `stress`, `groups`, `unit_cv` and a repair's ``age_kept`` apply to them.
    reference_time : float, optional
        Under a curved trend, `drift` is the mean rate of wear up to this age. By default it is the oldest in the data.
    parts : list of dict, optional
        The terms of a sum, each with the keys above, and perhaps a `start` and a `weight`.
    origin
        The level of a new unit. By default it is taken from the readings. Text names the column that holds each
        unit's own.
    origin_sd
        The sd of new units' levels around the origin. If absent, it is learnt where the readings show a spread, and
        ``False`` rules it out.
    threshold : bool or prior, optional
        The mean level at which lives fail, as a parameter. It is learnt unasked where failures are among the readings
        and no threshold is stated. A known one is given to `fit` or `system`.
    threshold_sd
        The sd of the levels at which lives fail. It is learnt along with the threshold, unless it is ``False``.
    onset : bool or dict, optional
        Each unit stays at its origin for a lognormal time, with a ``mean`` and ``cv``, and its clock starts
        then. ``False`` rules it out.
    wander : bool or dict, optional
        Each unit ages at a rate that wanders over its life: the ``sd`` of the log of that rate, and its ``memory``, as
        a time. ``"auto"`` tries it where lives have enough readings, and ``False`` rules it out.
    modes : dict or False, optional
        For each failure mode's name: its ``process``, that life's parameters, and any other ``causes`` that it stands
        for. With failure times they are the whole model, and with readings the wear is one more. Causes on record get
        modes unasked, and ``"auto"`` tries one called ``sudden``. ``False`` rules them all out.
    diffusion : {"time", "trend"}, optional
        What the noise of Wiener wear grows with.
    accelerates : {"wear", "time"}, optional
        Whether stresses and a unit's speed multiply the wear, or the age inside a curved trend.
    unit_cv
        The coefficient of variation of the units' speeds.
    measurement_sd, resolution
        The sd of the gauge's error, and the step to which it rounds.
    outliers
        The share of readings that are gross errors. ``"auto"`` looks for them unless this is ``False``.
    spacing : float or bool, optional
        Dense readings are thinned to about this time apart. ``True`` picks it, as ``"auto"`` does unasked.
    likelihood : {"exact", "birnbaum_saunders", "kalman", "laplace"}, optional
        An approximation, for failure times or for random repair factors.
    repair : dict, optional
        The arguments of `Repair`, as parameters. Under a life, ``age_kept`` is learnt if units go on after failing.
    stress : dict, optional
        For each column that holds a stress: its ``law``, its level in ``use``, and the parameter ``effect``.
    groups : dict, optional
        For each column whose values name groups of units that share a speed: the parameter ``cv`` of those speeds.
    transform : bool or dict, optional
        Wear that depends on its level: the parameter ``power``, and a fixed ``offset``. ``True`` learns the power.
    correlated : bool or dict, optional
        The general path model: each unit follows a smooth curve of its own, whose origin, pace, curvature and threshold
        are jointly normal. It takes ``process="drift"``. ``"auto"`` tries it where there are enough whole lives.
    effects : dict, optional
        A table of keys for each effect that has been added to the package.
    cuts : list, optional
        For condition grades, the edges of their bands, between 0 (new) and 1 (failed). If absent, they are learnt.
    grades : list, optional
        Their names, from the best to the failed one. A fit takes them from the readings.

    Examples
    --------
    >>> import degbayes as db
    >>> db.Model("gamma", trend="power", unit_cv=True)
    Model(process='gamma', trend='power', unit_cv=True)
    """

    process: str = "auto"
    _: KW_ONLY
    trend: str | None = None
    drift: Setting = None
    sigma: Setting = None
    shape: Setting = None
    rate: Setting = None
    eta: Setting = None
    scale: Setting = None
    median: Setting = None
    log_sd: Setting = None
    exponent: Setting = None
    offset: Setting = None
    reference_time: float | None = None
    size: Mapping[str, Any] | None = None
    start: Setting = None
    weight: Setting = None
    parts: Sequence[Mapping[str, Any]] | None = None
    origin: Setting | str = None
    origin_sd: Setting = None
    threshold: Setting = None
    threshold_sd: Setting = None
    onset: Mapping[str, Any] | bool | None = None
    wander: Mapping[str, Any] | bool | None = None
    modes: Mapping[str, Any] | bool | None = None
    diffusion: str | None = None
    accelerates: str | None = None
    unit_cv: Setting = None
    measurement_sd: Setting = None
    resolution: float | None = None
    outliers: Setting = None
    spacing: float | bool | None = None
    likelihood: str | None = None
    repair: Mapping[str, Any] | None = None
    stress: Mapping[str, Any] | None = None
    groups: Mapping[str, Any] | None = None
    transform: Mapping[str, Any] | bool | None = None
    correlated: Mapping[str, Any] | bool | None = None
    effects: Mapping[str, Any] | None = None
    cuts: Sequence[float] | None = None
    grades: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.threshold, int | float | str) and self.threshold is not True:
            raise DegbayesError('"threshold" is not a key here, if it is known. It belongs under [system].')
        if law := life_law_of(self):
            _check_life_law(self, law)
        for name, value in stated(self).items():
            if keys.is_parameter(name):
                checks.settle(self, **{name: keys.checked(name, value)})
            elif name in _CHECKS:
                checks.settle(self, **{name: _CHECKS[name](value)})
        if self.accelerates == "time" and (self.parts or graph_only(self) or is_sum(self)):
            raise refusal(SPED_TIME, "an added effect" if self.effects else "shocks or a sum")
        if self.correlated and self.process == "auto":
            checks.settle(self, process="drift")
        if self.parts is None:
            sources.check(own_table(self))
        else:
            self._check_parts()
        self._check_options()

    def _check_options(self) -> None:
        """That each suits the process, and the others."""
        if self.process != "auto" and not life_law_of(self) and "age_kept" in (self.repair or ()):
            raise age_kept_refusal()
        if self.modes:
            self._check_modes()
        if self.grades and self.cuts is not None and len(self.cuts) != (needed := len(self.grades) - 2):
            raise DegbayesError(f"cuts has {len(self.cuts)} edges, but the grades before the threshold need {needed}.")
        suited = _LIKELIHOODS[checks.choice("likelihood", self.likelihood or "exact", _LIKELIHOODS)]
        if self.process not in ("auto", *suited):
            raise DegbayesError(
                f'likelihood = "{self.likelihood}" suits {" and ".join(suited)} wear, not {self.process}. '
                'Use likelihood = "exact", or change the process.'
            )

    def _check_modes(self) -> None:
        if life_law_of(self) and (beside := [key for key in sources.SCALES if getattr(self, key) is not None]):
            raise DegbayesError(f"{beside[0]} is given beside modes. Move it into the mode that it describes.")
        for prefix, table in mode_tables(self).items():
            with located(prefix[:-1]):
                sources.spelling(table)

    def _check_parts(self) -> None:
        if not isinstance(self.parts, list | tuple) or not 0 < len(self.parts) <= MOST_PARTS:
            raise DegbayesError(f"parts must be 1 to {MOST_PARTS} tables. Start each with [[model.parts]].")
        beside = [
            key
            for key in sources.KEYS_WITH_SIZE
            if key != "reference_time" and getattr(self, key) not in (None, "auto", "sum")
        ]
        if beside:
            raise DegbayesError(f"{beside[0]} is given beside parts. Move it into the part that it describes.")
        parts = [keys.checked_table(f"parts.{at}", part, sources.KEYS_WITH_SIZE) for at, part in enumerate(self.parts)]
        for at, part in enumerate(parts):
            with located(f"parts.{at}"):
                if law := LIFE_LAWS.get(checks.choice("process", part.get("process"), sources.SOURCES)):
                    raise law.refusal("A part of a sum")
                sources.check(part)
        checks.settle(self, process="sum", parts=tuple(parts))

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in stated(self).items())})"

    def system(
        self,
        threshold: Setting = None,
        *,
        threshold_sd: Setting = None,
        hidden_failures: bool = False,
        seed: int | None = None,
        draws: int = 4096,
    ) -> System:
        """The system under the known values and priors alone, with no data.

        Parameters
        ----------
        threshold, threshold_sd, hidden_failures
            As for `System`. The first two may also be priors.
        seed, draws : int
            The priors are drawn by a scrambled Sobol sequence, which this seeds.

        Returns
        -------
        System

        Examples
        --------
        >>> import degbayes as db
        >>> db.Model("gamma", drift=db.Prior(0.5, 2), sigma=1).system(threshold=12).draws
        4096
        """
        if self.grades or self.cuts:
            raise DegbayesError("Grades need data. Name a file under [data], and list the grades there.")
        if self.effects:
            raise DegbayesError(f"The effect {', '.join(self.effects)} needs data to fit. Name a file, or remove it.")
        for key, limit in {"origin": self.origin, "threshold": threshold}.items():
            if isinstance(limit, str):
                raise DegbayesError(
                    f'{key} names the column "{limit}", but there are no data. Name a file, or give a number.'
                )
        model, threshold = with_threshold(self, threshold, threshold_sd)
        if model.process == "auto" and model.modes and threshold is None:
            model = replace(model, process="weibull")
        model = replace(
            model, stress=None, spacing=self.spacing if self.spacing is not True else None
        )  # Predictions are for the stress in service.
        # Each draw is worked out at two dozen speeds of the groups, so fewer are taken.
        size = -(-checks.whole("draws", draws, 1, MOST_DRAWS) // (16 if self.groups else 1))
        values = prior_draws(parameters(model), size, checks.seed_of(seed))
        warnings = drift_warnings(self, 1.0)
        return assembled(model, values, threshold, hidden_failures, Basis(warnings=warnings))


def _check_life_law(model: Model, law: type[LifeLaw]) -> None:
    for key, value in stated(model).items():
        is_off = value is False or (isinstance(value, str | Mapping) and value in ("linear", "wear", {}))
        if key == "repair":
            usual = {part.name: part.default for part in fields(Repair)}
            table = keys.checked_table(key, value, keys.REPAIR)
            if any(name != "age_kept" and table[name] != usual[name] for name in table):
                raise law.refusal(key, "Give it only age_kept")
        elif not (is_off or key in ("process", "modes", "stress", "groups", "unit_cv", "likelihood", *sources.SCALES)):
            raise law.refusal(key)


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        given = "PyMC model" if hasattr(model, "free_RVs") else type(model).__name__
        raise DegbayesError(f'Expected a Model of degbayes, such as degbayes.Model("wiener"), not a {given}.')
    return model


def with_threshold(model: Model, threshold: Any, threshold_sd: Setting) -> tuple[Model, Any]:
    """The model takes what is uncertain of the threshold. A known one is returned, and is then no parameter."""
    model = model if threshold_sd is None else replace(model, threshold_sd=threshold_sd)
    if is_learnt(threshold):
        return replace(model, threshold=threshold), None
    return model if threshold is None or model.threshold is None else replace(model, threshold=None), threshold
