"""A new unit's life."""

from degbayes.display import TimeScale, duration
from degbayes.report.terminal import (
    Lines,
    Object,
    as_text,
    band,
    band_of_mean,
    percent,
    printable,
    say,
    scaled,
    table,
    whole_percent,
    with_band,
)


def models(result: Object) -> Lines:
    if shares := [f"the {row['model']} ({row['weight']:.0%})" for row in result.get("models", ())]:
        yield f"The results are averaged over these models, by weight: {'; '.join(shares)}."


def life_scale(result: Object) -> TimeScale:
    return TimeScale.of_times(result["time_unit"], result["quantiles"]["0.5"])


def life(result: Object) -> Lines:
    scale = life_scale(result)
    _, median, late = (as_text(age / scale.size) for age in result["quantiles"].values())
    unit = printable(f", in {scale.unit}") * bool(scale.unit)
    yield f"Mean life of a new unit{unit}: {with_band(scaled(result['mean_life'], 1 / scale.size))}."
    yield f"Half fail by age {median}, and nine tenths by {late}."
    for name, estimate in result["b_lives"].items():
        age = scaled(estimate, 1 / scale.size)
        interval = f" (90%: {band(age)})" * bool(band(age))
        yield f"{name} life, by which {name[1:]}% have failed: {as_text(age['median'])}{interval}."
    yield ""
    yield from _modes(result)
    rows = [
        (time / scale.size, percent(alive["mean"]), band_of_mean(alive, percent), hazard["mean"] * scale.size)
        for time, alive, hazard in zip(result["times"], result["reliability"], result["hazard"], strict=True)
    ]
    yield from table((scale.titled("age"), "reliability", "90% interval", "hazard"), rows, ())
    yield from _grades(result, scale)
    yield ""
    yield f"Method: {result['method']}."
    yield from models(result)


def _modes(lifetime: Object) -> Lines:
    if not (modes := lifetime.get("modes")):
        return
    ends = (dict.fromkeys(whole_percent(mode["share"][end]) for end in ("low", "high")) for mode in modes)
    rows = [
        (
            mode["mode"],
            whole_percent(mode["share"]["mean"]),
            " to ".join(both) * (len(both) > 1),
            f"{mode['preventable']:.0%}",
        )
        for mode, both in zip(modes, ends, strict=True)
    ]
    yield from (say(lifetime["modes_summary"]), "")
    share = "share of first failures" if lifetime["repaired"] else "share of failures"
    yield from (*table(("mode", share, "90% interval", "preventable"), rows), "")


def _grades(life: Object, scale: TimeScale) -> Lines:
    if not (grades := life.get("grades")):
        return
    names = [*grades["names"][:-1], f"{grades['names'][-1]} or worse"]
    ages = zip(life["times"], grades["chances"].T, strict=True)
    yield from ("", "The chance of each grade, with no work:")
    yield from table((scale.titled("age"), *names), [(age / scale.size, *map(percent, row)) for age, row in ages], ())
    rows = zip(names, grades["mean_stays"], grades["transitions"], strict=False)
    step = duration(grades["step"], life["time_unit"] or "units of time")
    yield from ("", say(f"The mean stay in each grade, and the chances of the grade {step} later:"))
    yield from table(
        ("grade", scale.titled("mean stay"), *names),
        [(name, stay / scale.size, *map(percent, row)) for name, stay, row in rows],
    )
