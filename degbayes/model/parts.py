"""The keys that describe one source of wear, alone in a model or as a part of a sum."""

from collections.abc import Mapping
from typing import Any

from degbayes import checks
from degbayes.errors import DegbayesError
from degbayes.model import keys
from degbayes.system.compound.extended import Dilog
from degbayes.system.compound.shocks import Jump, Shocks
from degbayes.system.compound.sizes import Size, keys_for
from degbayes.system.compound.sums import Part
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.processes import PROCESSES
from degbayes.system.processes.source import Source
from degbayes.system.processes.wiener import DIFFUSIONS
from degbayes.system.trends import TRENDS
from degbayes.system.trends.base import BENDS

SOURCES: dict[str, type[Source]] = {**PROCESSES, "shocks": Shocks, "jump": Jump, "dilog": Dilog, **LIFE_LAWS}
SCALES = ("drift", "sigma", "shape", "rate", "eta", *(name for law in LIFE_LAWS.values() for name in law.spellings[0]))
KEYS = dict.fromkeys(
    ("process", "trend", *SCALES, "exponent", "offset", "reference_time", "diffusion", "start", "weight")
)
KEYS_WITH_SIZE = {**KEYS, "size": keys.SIZE}

type Table = Mapping[str, Any]


def check(table: Table) -> None:
    """Its parameters are checked already. A process of "auto" may still become any."""
    process = checks.choice("process", table.get("process"), (*SOURCES, "auto"))
    trend = checks.choice("trend", table.get("trend", "linear"), TRENDS)
    checks.choice("diffusion", table.get("diffusion", "time"), DIFFUSIONS)
    checks.POSITIVE.number("reference_time", table.get("reference_time", 1))
    for name in {"exponent", "offset"} & set(table) - {*TRENDS[trend].parameters, "offset" * (process == "dilog")}:
        trends = " or ".join(f'"{key}"' for key, kind in TRENDS.items() if name in kind.parameters)
        raise DegbayesError(f"{name} needs a curved trend. Set trend = {trends}, or remove it.")
    if ("size" in table) != (process in ("shocks", "jump")):
        raise DegbayesError('size belongs to shocks and to a jump, and each needs one: size = { law = "…", mean = … }.')
    if process == "auto":
        if {"start", "weight"} & set(table):
            raise DegbayesError("start and weight need a named process. Set process, or remove them.")
        return
    spelling(table)
    if "diffusion" in table and process != "wiener":
        raise DegbayesError(f"diffusion is a key of the Wiener process, not of {process}. Remove it.")
    if "size" in table and all(isinstance(value, float) for value in parameters(table).values()):
        made(table, parameters(table), 1.0)


def spelling(table: Table) -> tuple[str, ...]:
    """The parameters that fix the process, in the user's choice of terms."""
    if table["process"] == "auto":
        raise DegbayesError(f"No process is named. Set process under [model] to one of: {', '.join(SOURCES)}.")
    given, options = set(SCALES) & set(table), SOURCES[table["process"]].spellings
    for names in options:
        if given <= set(names):
            return names
    takes = ", or ".join(" and ".join(names) or "only a size" for names in options)
    raise DegbayesError(
        f"The {table['process']} process takes {takes}, "
        f"but the model gives {' and '.join(sorted(given))}. Remove what does not belong."
    )


def parameters(table: Table) -> dict[str, Any]:
    settings = {name: table.get(name) for name in (*spelling(table), *TRENDS[table.get("trend", "linear")].parameters)}
    settings |= {name: True for name in BENDS if name in settings}
    settings |= {name: table[name] for name in ("offset", "start", "weight") if name in table}
    if size := table.get("size"):
        wanted = (name for name in keys_for(size.get("law", "fixed"), set(size)) if keys.is_parameter(name))
        settings |= dict(keys.flattened(dict.fromkeys(wanted) | size, "size."))
    return settings


def made(table: Table, values: Table, reference_time: float) -> Part:
    """`values` has a number or draws for each of the table's parameters."""
    if table["process"] in LIFE_LAWS:
        return Part(LIFE_LAWS[table["process"]](**values))
    given = {name: value for name, value in values.items() if not name.startswith("size.")}
    place = {name: given.pop(name) for name in ("start", "weight") if name in given}
    given |= {name: table[name] for name in ("trend", "diffusion") if name in table}
    if "size" in table:
        given["size"] = Size(**table["size"] | {path[5:]: x for path, x in values.items() if path.startswith("size.")})
    return Part(SOURCES[table["process"]](**given, reference_time=table.get("reference_time", reference_time)), **place)
