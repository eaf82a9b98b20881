"""The public surface, a promise to a line. To add to it on purpose, run: PYTHONPATH=tests python -m trust.surface"""

import ast
import inspect
import json
import re
import shlex
from dataclasses import is_dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from support import ROOT
from typer.main import get_command
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.model import keys, parts
from degbayes.workflow.study import KEYS

PROMISED = Path(__file__).with_name("surface.txt")
FITS, DATA = ROOT / "tests/model/fits/format-1", ROOT / "data"
LATER = FITS.with_name("format-5")
GAMMA = "--process gamma --drift 1 --sigma 1 --threshold 10 --preventive 1 --corrective 5"
WALLS = "--process wiener --drift 0.0003 --sigma 0.01 --origin Nominal --threshold Minimum"
GRADED = "--drift 0.02 --sigma 0.06 --set model.cuts=[0.25,0.65] --policy failure"
RUNS = [
    f"read {DATA}/simulated-pumps.csv",
    *(f"fit {FITS}/{name}.nc" for name in ("maximum", "chosen", "repairs", "shocks")),
    f"fit {DATA}/gyro.csv --process wiener --origin 0 --resolution 0.01 --draws 40",
    f"compare {FITS}/known.nc --trend linear --measurement-sd false --unit-cv false",
    f"compare {DATA}/gyro.csv --trend linear --measurement-sd false --unit-cv false",
    *(f"{command} {LATER}/{name}.nc" for name in ("modes", "repaired") for command in ("fit", "life")),
    f"evaluate {LATER}/modes.nc --policy age --age 5 --preventive 1 --corrective 5",
    f"check {FITS}/known.nc",
    f"life {GAMMA}",
    "evaluate models/inspection.toml --at 5 --error 0.05",
    f"optimize {GAMMA} --set current.kind=failure",
    f"decide {FITS}/dated.nc --threshold 8 --policy failure --capacity 1",
    f"decide {FITS}/known.nc {GAMMA} --policy predictive --interval 1 --inspection 1 --repair 1",
    f"decide {DATA}/simulated-survey.csv {WALLS} --policy periodic --interval 999 --limit 0.7",
    f"fit {DATA}/simulated-survey.csv {WALLS} --group Circuit --set model.groups.Circuit.cv=0.4 --method mle",
    f"forecast {FITS}/known.nc {GAMMA} --set current.kind=failure",
    f"replay {FITS}/known.nc {GAMMA} --policy age --age 5 --set current.kind=failure",
    f"schedule {FITS}/known.nc {GAMMA} --policy age --windows 1,4 --capacity 1",
    f"sweep {GAMMA} --policy age --over age=4,6",
    f"sensitivity {GAMMA}",
    f"follow {GAMMA} --policy periodic --interval 1 --limit 5",
    f"simulate {GAMMA} --at 1 -o OUT/made.csv",
    f"init {DATA}/gyro.csv -o OUT/study.toml",
    "example gyro -o OUT",
    f"plan {FITS}/known.nc {GAMMA} --no-report -o OUT",
    f"plan {FITS}/known.nc {GAMMA} --policy age --age 3 --no-report -o OUT",
    f"forecast {FITS}/known.nc {GAMMA} --policy age --age 5 --funding 3 --service 0.9",
    *(f"{command} models/culverts.toml {GRADED}" for command in ("life", "decide", "check")),
    *(f"{command} models/culverts.toml {GRADED} --policy age" for command in ("optimize", "replay")),
    f"plan {FITS}/known.nc {GAMMA} --policy age --age 3 --funding 3 --no-report -o OUT",
    "plan models/repair-count.toml absent.toml --no-report -o OUT",
]
COMMANDS = ("fit", "life", "optimize", "decide", "schedule", "forecast", "forecast_by_period", "replay")
RESULTS = (db.Fit, db.Readings, db.Failures, db.Estimate, db.Plan)
"""Functions return these, so their constructors are no promise."""

INTERNAL = {"System": ("basis", "speeds", "fleet")}
"""Arguments that only the package passes."""

CHANGED_DEFAULTS = {
    # The released "nuts" let the package pick its sampler, which is what "auto" means. A call that leaves `method`
    # out therefore does what it did, and "nuts" is free to mean NUTS.
    ("python fit", "method", "'nuts'"): "'auto'"
}


def signature(function, hidden=()):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", *hidden)]
    return str(inspect.Signature(bare))


def python():
    for name in db.__all__:
        public = getattr(db, name)
        if inspect.isfunction(public):
            yield f"python {name}{signature(public)}"
        elif is_dataclass(public) and public not in RESULTS:
            yield f"python {name}{signature(public, INTERNAL.get(name, ()))}"
        else:
            yield f"python {name}"
    yield from (f"python plot.{name}{signature(getattr(db.plot, name))}" for name in db.plot.__all__)
    methods = (db.Model.system, db.Fit.system, db.Fit.save, db.Fit.with_log_likelihood, db.Plan.save, db.Plan.html)
    yield from (f"python {method.__qualname__}{signature(method)}" for method in methods)


def flags():
    own = {
        name: {flag for option in command.params for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-"}
        for name, command in get_command(app).commands.items()
    }
    shared = set.intersection(*(found for name, found in own.items() if name != "example"))
    yield from (f"flag * {flag}" for flag in shared)
    yield from (f"flag {name} {flag}" for name in own for flag in own[name] - (shared if name != "example" else set()))


def study_keys():
    inner = {"model.parts": parts.KEYS_WITH_SIZE, "model.size": keys.SIZE, "model.repair": keys.REPAIR}
    yield from (f"key {section}.{key}" for section, known in (KEYS | inner).items() for key in known)


def _paths(value, path):
    if isinstance(value, list):
        yield from (found for inner in value for found in _paths(inner, path))
    elif isinstance(value, dict) and "sd" in value and "low" in value and "unit" not in value:
        yield from (f"estimate.{key}" for key in value)
    # A plan holds the other commands' objects, and a model or a policy holds the study's keys.
    elif isinstance(value, dict) and not re.search(rf"^plan.*\.({'|'.join(COMMANDS)})$|\.(model|policy)$", path):
        for key, inner in value.items():
            own = f"{path}.{'*' if path.endswith(('parameters', 'priors')) else key}"
            yield from (own, *_paths(inner, own))


def json_fields():
    with TemporaryDirectory() as folder:
        for command in RUNS:
            words = [*shlex.split(command.replace("OUT", folder)), "--json"]
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.stdout, result.stderr
            yield from (f"json {path}" for path in _paths(json.loads(result.stdout), words[0]))


def surface():
    return {*python(), *flags(), *study_keys(), *json_fields()}


def _arguments(line):
    """Positional names, how many are positional only, each default (None if required), and whether it has * and **."""
    given = ast.parse(f"def _{line[line.index('(') :].replace('<factory>', '...')}: pass").body[0].args
    positional = [argument.arg for argument in (*given.posonlyargs, *given.args)]
    names = [*positional, *(argument.arg for argument in given.kwonlyargs)]
    defaults = [*[None] * (len(positional) - len(given.defaults)), *given.defaults, *given.kw_defaults]
    defaults = {name: default and ast.unparse(default) for name, default in zip(names, defaults, strict=True)}
    return positional, len(given.posonlyargs), defaults, bool(given.vararg), bool(given.kwarg)


def keeps(line, promise):
    """Whether every call that the promised signature took means the same under this line's."""
    name = promise.partition("(")[0]
    if line.partition("(")[0] != name or "(" not in promise or "(" not in line:
        return line == promise
    order, unnamed, defaults, star, stars = _arguments(line)
    old_order, old_unnamed, old_defaults, old_star, old_stars = _arguments(promise)
    expected = {key: CHANGED_DEFAULTS.get((name, key, default), default) for key, default in old_defaults.items()}
    return (
        (order if old_star else order[: len(old_order)]) == old_order
        and unnamed <= old_unnamed
        and (star or not old_star)
        and (stars or not old_stars)
        and all(key in defaults and default in (None, defaults[key]) for key, default in expected.items())
        and all(default is not None for key, default in defaults.items() if key not in expected)
    )


def broken(promised, offered):
    """A flag that every command has is still one of each."""
    promised = {line for line in promised if re.sub(r"^flag (?!example)\S+", "flag *", line) not in offered}
    return sorted(promise for promise in promised - offered if not any(keeps(line, promise) for line in offered))


def unlisted(promised, offered):
    """A signature that has grown is listed again, beside the older one, so that its new keywords are promised too."""
    return sorted(offered - promised)


if __name__ == "__main__":
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(surface() | set(PROMISED.read_text().splitlines()))))
