"""The readings, the fit, and the tests of its model."""

from collections import Counter

from degbayes.display import figure
from degbayes.report.terminal import Lines, Object, abridged, as_text, band, more_in_json, percent, say, table

_MOST_ROWS, _MOST_GROUPS, _MOST_EVENTS = 40, 10, 12
_METHODS = {
    "nuts": "NUTS",
    "importance": "Pareto-smoothed importance sampling",
    "quadrature": "quadrature",
    "metropolis": "Metropolis sampling",
    "mle": "maximum likelihood",
    "known": "none, since there was nothing to fit",
}


def readings(result: Object) -> Lines:
    kind = "grades" if "grades" in result else result["kind"]
    yield f"{result['rows']:,} rows of {kind}, of {result['units']:,} units."
    yield from list(_health_index(result))[:-1]
    units: dict[str, list[Object]] = {}
    for record in result["records"]:
        units.setdefault(record["unit"], []).append(record)
    shown = list(units.values())[:_MOST_ROWS]
    if result["kind"] == "failures" and len(units) == result["rows"]:
        header: list[str] = [
            key for key in ("unit", "count", "entry", "after", "time", "event", "mode") if key in shown[0][0]
        ]
        rows = [[record[key] for key in header] for (record,) in shown]
    else:
        keys = ["time", *["value"] * (result["kind"] == "readings")]
        header = ["unit", "rows", *(f"{end} {key}" for key in keys for end in ("first", "last"))]
        rows = [[r[0]["unit"], len(r), *(r[end][key] for key in keys for end in (0, -1))] for r in shown]
    yield ""
    yield from table(header, rows)
    if len(units) > _MOST_ROWS:
        yield f"  … and {len(units) - _MOST_ROWS:,} more; --json lists every row."


def _health_index(result: Object) -> Lines:
    if not (index := result.get("health_index")):
        return
    yield from (say(index["summary"]), "")
    signals = index["signals"]
    changes = [key for key in signals[0] if key.startswith("change_")] or ["change"]
    titles = [key.replace("change_", "change, pattern ") for key in changes]
    rows = [
        (row["signal"], f"{round(100 * row['share'])}%", *(float(f"{row[key]:.3g}") for key in (*changes, "noise")))
        for row in signals
    ]
    yield from abridged(("signal", "share", *titles, "noise"), rows, _MOST_ROWS)
    yield ""


def how_fitted(result: Object) -> str:
    """The method, with the diagnostics that mean something for it."""
    method, diagnostics = result["method"], result["diagnostics"]
    forms = {"r_hat": "r_hat {:.3f}", "pareto_k": "Pareto k {:.2f}", "ess": "{:,.0f} effective draws"}
    forms |= {"divergences": "{} divergences"} if method == "nuts" else {}
    figures = ", ".join(
        form.format(diagnostics[key]) for key, form in forms.items() if diagnostics.get(key) is not None
    )
    return f"Method: {_METHODS.get(method, method)}{'; ' * bool(figures)}{figures}."


def shared_parameters(result: Object) -> Object:
    """Without the speed of each group, since there may be thousands."""
    speeds = tuple(f"groups.{grouping['column']}.speed." for grouping in result.get("groups", ()))
    return {name: value for name, value in result["parameters"].items() if not name.startswith(speeds)}


def widths(result: Object) -> str:
    """What the parameters of condition grades mean. It is empty for other readings."""
    if not (grades := result["model"].get("grades")):
        return ""
    scale = f"Wear runs from 0 when new to 1 where grade {grades[-1]} begins."
    learnt = any(name.startswith("grades.") for name in result["parameters"])
    return scale + f" A grade's width is the wear that it spans, as a multiple of grade {grades[-2]}'s." * learnt


def _groups(result: Object, grouping: Object) -> Lines:
    column, names = grouping["column"], grouping["fastest_first"]
    speeds = {name: result["parameters"][f"groups.{column}.speed.{name}"] for name in names}
    rows = [(name, speed["median"], band(speed)) for name, speed in speeds.items()]
    yield from (say(grouping["summary"]), "")
    yield from (*abridged((column, "speed", "90% interval"), rows, _MOST_GROUPS, "slower"), "")


def fit(result: Object) -> Lines:
    model, middle = result["model"], "value" if result["method"] in ("mle", "known") else "median"
    yield say(f"Model: {result['description']}.")
    if model.get("trend", "linear") != "linear":
        yield f"drift is the mean wear for each unit of time up to age {figure(model['reference_time'])}."
    for name, stress in model.get("stress", {}).items():
        yield say(f"All results are for {name} at {figure(stress['use'])}.")
    yield ""
    rows = [(name, value["median"], band(value), value["source"]) for name, value in shared_parameters(result).items()]
    yield from table(("parameter", middle, "90% interval", "source"), rows, (0, 3))
    yield from [say(words)] if (words := widths(result)) else ()
    yield ""
    yield from _classical(result)
    yield from trend(result)
    yield from _health_index(result)
    for grouping in result.get("groups", ()):
        yield from _groups(result, grouping)
    if factors := result.get("factors"):
        rows = [(repair["unit"], repair["time"], repair["median"], band(repair)) for repair in factors]
        yield from (*abridged(("unit", "repaired at", "factor", "90% interval"), rows, _MOST_EVENTS), "")
    if errors := result["outliers"]:
        cells = [(row["unit"], row["row"], row["time"], row["value"], percent(row["probability"])) for row in errors]
        yield from (*abridged(("unit", "row", "time", "reading", "chance of a gross error"), cells, _MOST_EVENTS), "")
    if shocks := result.get("shocks"):
        likely = sum(step["probability"] > 0.5 for step in shocks)
        yield f"{likely:,} of {len(shocks):,} steps probably held a shock; --json gives each one's chance."
    yield how_fitted(result)
    if "log_likelihood" in result:
        yield f"Log-likelihood: {result['log_likelihood']:.4f}"


def comparison(result: Object) -> Lines:
    def form(row: Object) -> tuple[str, ...]:
        process = row["process"] + (", diffusion trend" if row["diffusion"] == "trend" else "")
        shape = [row["trend"], *(key for key in ("transform", "onset", "wander", "correlated") if row.get(key))]
        shape = ["by age alone"] if row.get("by_age") else shape
        shape += ["accelerates time"] * (row.get("accelerates") == "time")
        return process, ", ".join(shape), *("yes" if row[key] else "no" for key in ("unit_effect", "measurement_error"))

    header = ("process", "shape", "units differ", "gauge error", "elpd", "behind", "±", "weight", "")
    rows = [
        (
            *form(r),
            *(
                f"{r[key]:.1f}" * (not (r.get("correlated") or r.get("by_age")))
                for key in ("elpd", "behind", "behind_se")
            ),
            f"{r['weight']:.0%}",
            "chosen" * r["chosen"],
        )
        for at, r in enumerate(result["models"])
        if at < 12 or r["weight"] or r["chosen"]
    ]
    yield from (say(result["verdict"]), "", *table(header, rows, (0, 1, 2, 3)))
    yield from more_in_json(len(result["models"]) - len(rows))
    reasons = Counter(row["reason"] for row in result["skipped"])
    for reason, count in reasons.items():
        names = dict.fromkeys(row["process"] for row in result["skipped"] if row["reason"] == reason)
        yield from ("", say(f"Left out, {count} of {' and '.join(names)}: {reason}"))


def _transitions(result: Object) -> Lines:
    yield from (say(f"{result['predictions']:,} grades were predicted from earlier ones, with {result['method']}."), "")
    rows = [
        (
            row["move"],
            row["inspections"],
            row["seen"],
            f"{row['expected']:,.1f}",
            band(row),
            "unlikely" * row["unlikely"],
        )
        for row in result["transitions"]
    ]
    yield from (*table(("move", "inspections", "seen", "expected", "90% interval", ""), rows), "")
    errors = as_text(result["crps"]), as_text(result["baseline_crps"])
    yield "Mean error in grades (CRPS): {}. A Markov chain gets {}.".format(*errors)


def check(result: Object) -> Lines:
    if "transitions" in result:
        yield from _transitions(result)
        return
    yield say(result["lives"]["summary"] if result["lives"] else "Remaining lives could not be tested on these units.")
    yield ""
    yield f"{result['predictions']:,} readings were predicted from earlier ones, with {result['method']}."
    yield f"The 90% intervals held {result['coverage']:.1%} of them."
    yield f"Mean error (CRPS): {as_text(result['crps'])}. A straight line gets {as_text(result['baseline_crps'])}."


def bounds(estimate: Object) -> str:
    if estimate["low"] is None:
        return ""
    return " to ".join(as_text(float(f"{estimate[end]:.4g}")) for end in ("low", "high"))


def trend(fit: Object | None) -> Lines:
    if fit and "trend" in fit:
        yield say(fit["trend"]["verdict"])


def _classical(fit: Object) -> Lines:
    if not (found := fit.get("classical")):
        return
    rows = [(name, row["ours"], row["value"], bounds(row)) for name, row in found["estimates"].items()]
    yield from (say(f"Beside the classical estimates for a {found['model']}, which other tools give:"), "")
    yield from (*table(("", "ours", "maximum likelihood", "90% Fisher bounds"), rows), "")
