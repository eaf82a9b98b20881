"""What a model's keys say of its form, whatever its parameters' values."""

from collections.abc import Container, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from degbayes.model import parts as sources
from degbayes.system.effects import EFFECTS
from degbayes.system.effects.stress import ColumnEffect
from degbayes.system.lives import LIFE_LAWS, LifeLaw
from degbayes.system.lives.modes import prefix_of
from degbayes.system.parameter import Setting
from degbayes.system.prior import Prior
from degbayes.system.processes import PROCESSES

if TYPE_CHECKING:
    from degbayes.model.model import Model


def is_learnt(setting: object) -> bool:
    """Whether it is a prior of any kind, or asks for the default one."""
    return setting is True or isinstance(setting, Prior | Mapping) or hasattr(setting, "owner")


def learns_threshold(model: "Model") -> bool:
    """Whether the mean or the sd of the levels at which lives fail is unknown."""
    return bool(model.threshold) or is_learnt(model.threshold_sd)


def times_failures(model: "Model") -> bool:
    """Whether its likelihood has the density of the time from a life's last reading to its failure."""
    return not (model.correlated or learns_threshold(model))


def tied_values(model: "Model") -> dict[str, Any]:
    """The threshold and its sd, if its parameters hold for no others. That is so of the general path model."""
    table = model.correlated if isinstance(model.correlated, Mapping) else {}
    return {"threshold": table.get("threshold"), "threshold_sd": model.threshold_sd or 0.0} if model.correlated else {}


def has_uncertain_threshold(model: "Model") -> bool:
    return bool(model.threshold or model.threshold_sd)


def life_law_of(model: "Model") -> type[LifeLaw] | None:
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


def stated(model: "Model") -> dict[str, Any]:
    return {field.name: value for field in fields(model) if (value := getattr(model, field.name)) is not None}


def own_table(model: "Model") -> dict[str, Any]:
    return {key: value for key, value in stated(model).items() if key in sources.KEYS_WITH_SIZE}


def tables(model: "Model") -> dict[str, Mapping[str, Any]]:
    """The keys of each source of wear, or of a single life, by the prefix of its parameters' paths."""
    if model.parts is None:
        return {} if model.modes and life_law_of(model) else {"": own_table(model)}
    return {f"parts.{at}.": part for at, part in enumerate(model.parts)}


def modes_of(model: "Model") -> Mapping[str, Mapping[str, Any]]:
    return model.modes if isinstance(model.modes, Mapping) else {}


def mode_tables(model: "Model") -> dict[str, Mapping[str, Any]]:
    """The same for each failure mode. Its life is the model's own kind, or else Weibull's, unless it says otherwise."""
    usual = {"process": model.process if life_law_of(model) else "weibull"}
    return {prefix_of(name): usual | dict(table) for name, table in modes_of(model).items()}


def jump_levels(model: "Model") -> dict[str, float]:
    return {name: float(table["jumps_to"]) for name, table in modes_of(model).items() if "jumps_to" in table}


def is_sum(model: "Model") -> bool:
    """Whether its process is more than one increment law on one trend."""
    return model.process not in (*PROCESSES, *LIFE_LAWS, "auto") or model.start is not None or model.weight is not None


def keys_of(model: "Model") -> dict[str, Any]:
    """As effects see them."""
    return stated(model) | dict(model.effects or {})


def graph_only(model: "Model") -> list[str]:
    """The added effects that only the PyMC graph knows."""
    return [name for name in model.effects or () if not issubclass(EFFECTS[name], ColumnEffect)]


def stress_columns(model: "Model") -> list[str]:
    added = (table["column"] for name, table in (model.effects or {}).items() if name not in graph_only(model))
    return [*(model.stress or ()), *added]


def own_speeds(model: "Model", draws: Container[Any]) -> bool:
    """Whether these draws hold units' speeds that the model's unit effect does not explain."""
    return "speed" in draws and ("speed_factor" in draws or not model.unit_cv)


def known_origin(origin: Setting | str) -> float | None:
    """In prepared readings, units that have their own origins all start at 0."""
    return 0.0 if isinstance(origin, str) else origin if isinstance(origin, float) else None


def origin_guessed(model: "Model") -> bool:
    """Whether each life is taken to start from its first reading."""
    return not (isinstance(model.origin, float | str) or (model.origin is not None and model.measurement_sd))


def drift_warnings(model: "Model", reference_time: float) -> tuple[str, ...]:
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
