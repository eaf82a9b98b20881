"""A system with priors in place of numbers."""

from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from degbayes import checks
from degbayes.data.grades import Grades
from degbayes.data.jumps import ended_by_jumps
from degbayes.data.limits import from_own_origins
from degbayes.data.readings import Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.data.spacing import DENSE, readings_a_life, thinned, usual_spacing
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Draws
from degbayes.model import keys
from degbayes.model import parts as sources
from degbayes.numerics.draws import sobol, unchecked
from degbayes.system.compound.sums import Sum
from degbayes.system.effects import EFFECTS, Effect, Repair
from degbayes.system.effects.repair import age_kept_refusal
from degbayes.system.effects.stress import ColumnEffect, Stress
from degbayes.system.effects.threshold import mean_and_shift
from degbayes.system.lives import LIFE_LAWS, LifeLaw, Modes
from degbayes.system.lives.modes import prefix_of
from degbayes.system.pairs import SPED_TIME, refusal
from degbayes.system.parameter import Setting
from degbayes.system.prior import Prior
from degbayes.system.processes import PROCESSES, Process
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
            sources.check(_own_table(self))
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


def is_learnt(setting: object) -> bool:
    """Whether it is a prior of any kind, or asks for the default one."""
    return setting is True or isinstance(setting, Prior | Mapping) or hasattr(setting, "owner")


def learns_threshold(model: Model) -> bool:
    """Whether the mean or the sd of the levels at which lives fail is unknown."""
    return bool(model.threshold) or is_learnt(model.threshold_sd)


def times_failures(model: Model) -> bool:
    """Whether its likelihood has the density of the time from a life's last reading to its failure."""
    return not (model.correlated or learns_threshold(model))


def tied_values(model: Model) -> dict[str, Any]:
    """The threshold and its sd, if its parameters hold for no others. That is so of the general path model."""
    table = model.correlated if isinstance(model.correlated, Mapping) else {}
    return {"threshold": table.get("threshold"), "threshold_sd": model.threshold_sd or 0.0} if model.correlated else {}


def has_uncertain_threshold(model: Model) -> bool:
    return bool(model.threshold or model.threshold_sd)


def life_law_of(model: Model) -> type[LifeLaw] | None:
    """Its law, if it names a life with no wear signal."""
    return LIFE_LAWS.get(model.process) if isinstance(model.process, str) else None


def describe(given: Mapping[str, Any]) -> str:
    """A model's form in words, from its keys."""
    if law := LIFE_LAWS.get(given["process"]):
        modes = given.get("modes") or {}
        kept = given.get("repair", {}).get("age_kept")
        words = {"stress": "stress", "groups": "groups", "unit_cv": "units that differ"}
        added = [f"{len(modes)} failure mode{'s' * (len(modes) > 1)}"] * bool(modes)
        added += ["minimal repair" if kept is not True and kept == 1 else "imperfect repair"] * bool(kept)
        added += [text for key, text in words.items() if given.get(key)]
        return f"{law.title} life" + f" with {' and '.join(added)}" * bool(added)
    if given.get("correlated"):
        return "general path model with correlated unit effects" + " and stress" * bool(given.get("stress"))
    process = {"wiener": "Wiener", "inverse_gaussian": "inverse Gaussian"}.get(given["process"], given["process"])
    trend = given.get("trend", "linear")
    if "parts" in given:
        return f"sum of {' and '.join(part['process'].replace('_', ' ') for part in given['parts'])}"
    parts = [f"{'an' if trend[0] in 'aeiou' else 'a'} {trend} trend"]
    parts += ["noise that follows the wear"] if given.get("diffusion") == "trend" else []
    parts += ["speeds that act on time"] if given.get("accelerates") == "time" else []
    effects = {
        "transform": "a transformed level",
        "onset": "a delayed onset",
        "wander": "a wandering speed",
        "groups": "groups",
        "unit_cv": "units that differ",
        "measurement_sd": "gauge error",
        "resolution": "rounding",
        "grades": "condition grades",
        "outliers": "gross errors",
        "stress": "stress",
    }
    parts += [words for key, words in effects.items() if given.get(key)]
    parts += [f"{' and '.join(modes)} failures"] if (modes := given.get("modes")) else []
    return f"{process} process with {', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"


def stated(model: Model) -> dict[str, Any]:
    return {field.name: value for field in fields(model) if (value := getattr(model, field.name)) is not None}


def _own_table(model: Model) -> dict[str, Any]:
    return {key: value for key, value in stated(model).items() if key in sources.KEYS_WITH_SIZE}


def tables(model: Model) -> dict[str, Mapping[str, Any]]:
    """The keys of each source of wear, or of a single life, by the prefix of its parameters' paths."""
    if model.parts is None:
        return {} if model.modes and life_law_of(model) else {"": _own_table(model)}
    return {f"parts.{at}.": part for at, part in enumerate(model.parts)}


def modes_of(model: Model) -> Mapping[str, Mapping[str, Any]]:
    return model.modes if isinstance(model.modes, Mapping) else {}


def mode_tables(model: Model) -> dict[str, Mapping[str, Any]]:
    """The same for each failure mode. Its life is the model's own kind, or else Weibull's, unless it says otherwise."""
    usual = {"process": model.process if life_law_of(model) else "weibull"}
    return {prefix_of(name): usual | dict(table) for name, table in modes_of(model).items()}


def modes_at(model: Model, values: Mapping[str, Any]) -> Modes:
    laws = {}
    for name, (prefix, table) in zip(modes_of(model), mode_tables(model).items(), strict=True):
        with located(prefix[:-1]):
            laws[name] = LIFE_LAWS[table["process"]](**{key: values[prefix + key] for key in sources.spelling(table)})
    causes = {name: tuple(table["causes"]) for name, table in modes_of(model).items() if "causes" in table}
    return Modes(laws=laws, causes=causes, jumps_to=jump_levels(model))  # type: ignore[call-arg]


def jump_levels(model: Model) -> dict[str, float]:
    return {name: float(table["jumps_to"]) for name, table in modes_of(model).items() if "jumps_to" in table}


def is_sum(model: Model) -> bool:
    """Whether its process is more than one increment law on one trend."""
    return model.process not in (*PROCESSES, *LIFE_LAWS, "auto") or model.start is not None or model.weight is not None


def keys_of(model: Model) -> dict[str, Any]:
    """As effects see them."""
    return stated(model) | dict(model.effects or {})


def effects_at(model: Model, values: Mapping[str, Any]) -> list[Effect]:
    """Those that are switched on, each with these values of its parameters."""
    given = keys_of(model)
    return [effect.of(given, values) for effect in EFFECTS.values() if effect.is_on(given)]


def stresses_at(model: Model, values: Mapping[str, Any]) -> dict[str, Stress]:
    """By column, with those of any added `SpeedEffect`."""
    given = keys_of(model)
    effects = (
        kind.of(given, values) for kind in EFFECTS.values() if issubclass(kind, ColumnEffect) and kind.is_on(given)
    )
    return {column: stress for effect in effects for column, stress in effect.by_column.items()}


def graph_only(model: Model) -> list[str]:
    """The added effects that only the PyMC graph knows."""
    return [name for name in model.effects or () if not issubclass(EFFECTS[name], ColumnEffect)]


def stress_columns(model: Model) -> list[str]:
    added = (table["column"] for name, table in (model.effects or {}).items() if name not in graph_only(model))
    return [*(model.stress or ()), *added]


def own_speeds(model: Model, draws: Container[Any]) -> bool:
    """Whether these draws hold units' speeds that the model's unit effect does not explain."""
    return "speed" in draws and ("speed_factor" in draws or not model.unit_cv)


def parameters(model: Model, defaults: bool = True) -> dict[str, Any]:
    """Each parameter in play, by path: a number, a prior, or None for a default prior.

    With `defaults`, None is left only where the default needs data.
    """
    given = keys_of(model)
    settings = {
        prefix + name: value
        for prefix, table in (tables(model) | mode_tables(model)).items()
        for name, value in sources.parameters(table).items()
    }
    for effect in EFFECTS.values():
        settings |= effect.settings(given) if effect.is_on(given) else {}
    switched = (path for path, value in settings.items() if value is True)
    return settings | {path: keys.parameter_of(path).default if defaults else None for path in switched}


def placeholders(model: Model, origin: float) -> dict[str, float]:
    """The known values, and for the rest any number that keeps their effects on."""
    others = {"origin": origin, "reset": origin, "factor_sd": 0.001, "min": 0.0, "max": 1e300}
    settings = ({"origin": None} | parameters(model)).items()
    settings = {path: x for path, x in settings if path != "threshold"}.items()  # No number would suit every origin.
    return {path: x if isinstance(x, float) else others.get(path.rpartition(".")[2], 0.9) for path, x in settings}


def known_origin(origin: Setting | str) -> float | None:
    """In prepared readings, units that have their own origins all start at 0."""
    return 0.0 if isinstance(origin, str) else origin if isinstance(origin, float) else None


def origin_guessed(model: Model) -> bool:
    """Whether each life is taken to start from its first reading."""
    return not (isinstance(model.origin, float | str) or (model.origin is not None and model.measurement_sd))


def with_spacing(model: Model, data: Readings) -> Model:
    """With the time to which its readings are thinned, if that is asked for, or if `auto` finds them dense."""
    unasked = model.spacing is None and model.process == "auto" and readings_a_life(data) > DENSE
    return replace(model, spacing=usual_spacing(data) or False) if unasked or model.spacing is True else model


def prepared_readings(model: Model, data: Readings) -> Readings:
    """The readings as the likelihood sees them. Preparing them twice changes nothing."""
    data = ended_by_jumps(without_errors(data) if model.outliers else data, jump_levels(model))
    if isinstance(model.spacing, float):
        data = thinned(data, model.spacing, stress_columns(model), noisy=bool(model.measurement_sd))
    return from_own_origins(data, model.origin) if isinstance(model.origin, str) else data


def template(model: Model, falling: bool, origin: float) -> System:
    """A system that has the model's effects."""
    return assembled(
        model, placeholders(model, origin), None, False, Basis(falling, origin_guessed=origin_guessed(model))
    )


def require_priors(settings: Mapping[str, float | Prior | None]) -> dict[str, Prior]:
    """Those of the parameters that are not known."""
    if unknown := [path for path, value in settings.items() if value is None]:
        raise DegbayesError(
            f"There are no readings to learn {' and '.join(unknown)} from. Give a data file, or state "
            f"{unknown[0]} under [model] as a number or as {{ low = …, high = … }}."
        )
    return {path: value for path, value in settings.items() if isinstance(value, Prior)}


def prior_draws(settings: Mapping[str, Any], size: int, seed: int) -> dict[str, Draws]:
    priors = require_priors(settings)
    points = zip(priors.items(), sobol(size, len(priors), seed).T, strict=True)
    drawn = {path: prior.quantiles(keys.parameter_of(path).family, chances) for (path, prior), chances in points}
    return dict(settings) | drawn


def drift_warnings(model: Model, reference_time: float) -> tuple[str, ...]:
    scaled = [
        prefix + name
        for prefix, table in tables(model).items()
        for name in ("drift", "shape", "eta", "rate" * (table["process"] == "shocks"))
        if isinstance(table.get(name), float | Prior)
        and table.get("trend", "linear") != "linear"
        and "reference_time" not in table
    ]
    if model.reference_time is not None or not scaled:
        return ()
    return (
        f"{scaled[0]} is stated under a curved trend without reference_time, so it describes the mean wear up to age "
        f"{reference_time:g}. That age moves as readings arrive: state reference_time to fix its meaning.",
    )


def process_of(model: Model, values: Mapping[str, Any]) -> Process:
    if model.modes and life_law_of(model):
        return modes_at(model, values)
    parts = []
    for prefix, table in tables(model).items():
        with located(prefix[:-1]) if prefix else nullcontext():
            of_part = {name: values[prefix + name] for name in sources.parameters(table)}
            parts.append(sources.made(table, of_part, model.reference_time or 1.0))
    if is_sum(model) or not isinstance(process := parts[0].source, Process):
        return Sum(*parts)
    return unchecked(process, accelerates="time") if model.accelerates == "time" else process


def assembled(
    model: Model, values: Mapping[str, Any], threshold: float | None, hidden_failures: bool, basis: Basis, **more: Any
) -> System:
    """The system in which each parameter's path takes its value or its draws."""
    for effect in effects_at(model, values):
        more |= effect.system_arguments()
    more["stress"] = stresses_at(model, values)
    if life_law_of(model):
        more.pop("origin")
    elif model.modes:
        more["modes"] = modes_at(model, values)
    if "threshold" in values:
        threshold, more["threshold_shift"] = mean_and_shift(values, threshold)
    system = System(process_of(model, values), threshold, hidden_failures=hidden_failures, basis=basis, **more)
    repair = system.repair
    if repair.factor_law == "normal" and np.any(repair.factor < 3 * repair.factor_sd):
        cut = "A normal repair factor can be negative. It is cut at 0, which stops the wear: prefer a lognormal one."
        return replace(system, basis=replace(basis, warnings=(*basis.warnings, cut)))
    return system
