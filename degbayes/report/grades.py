"""A new unit's way through the condition grades, as an object and as text."""

from degbayes.display import TimeScale, duration
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.report.terminal import Lines, Object, percent, say, table
from degbayes.system.system import System


def of_a_new_unit(system: System, times: Array) -> Object:
    if not system.bands:
        return {}
    graded, step = GradedLife(system, system.bands), system.basis.labels.mean_year or 1.0
    found = {"chances": graded.chances(times), "mean_stays": graded.mean_stays, "transitions": graded.transitions(step)}
    return {"grades": {"names": system.bands.grades.names, "step": step, **found}}


def tables(life: Object, scale: TimeScale) -> Lines:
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
