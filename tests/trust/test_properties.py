"""What must hold for every process and policy, on generated systems."""

from dataclasses import dataclass
from itertools import cycle

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.integrate import simpson
from support import PROCESSES, fleet

import degbayes as db
from degbayes.numerics import special
from degbayes.simulation.policies import POLICIES
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.processes import hitting

KINDS = (*PROCESSES, "drift", "shocks", "dilog", "sum")
some, few, fewest = (settings(max_examples=settings().max_examples // part) for part in (2, 4, 6))


@dataclass(frozen=True)
class Units:
    """How many of the user's units make one of ours. A negative `level` mirrors the signal."""

    time: float = 1
    level: float = 1
    zero: float = 0
    money: float = 1

    def reading(self, wear):
        return self.zero + self.level * wear

    def costs(self):
        each = {"inspection": 2, "repair": 15, "preventive": 50, "corrective": 300}
        return db.Costs(**{key: self.money * cost for key, cost in each.items()}, downtime=40 * self.money / self.time)

    def policy(self, kind):
        time, limit = self.time, self.reading(7)
        stated = {
            "age": (8 * time,),
            "block": (8 * time,),
            "overhaul": (4 * time,),
            "repair_count": (2,),
            "periodic": (3 * time, limit),
            "sequential": (5 * time, time, 9 * abs(self.level), limit),
            "optimal": (time,),
            "adaptive": (0.02, time),
            "half_life": (5 * time, time),
            "alert": (limit, 2 * time),
            "predictive": (3 * time,),
        }
        return POLICIES[kind](*stated.get(kind, ()))


@dataclass(frozen=True)
class Wear:
    """A system that lasts about 12 of our units of time, and fails at a wear of 12."""

    kind: str
    sigma: float
    trend: str
    unit_cv: float
    gauge: float
    uncertain: bool

    def process(self, units):
        time, size = units.time, abs(units.level)
        pace = np.array([0.8, 1, 1.3]) / time if self.uncertain else 1 / time
        trend = {"trend": self.trend, "reference_time": 12 * time}
        trend |= {"linear": {}, "power": {"exponent": 1.6}, "exponential": {"exponent": 0.1 / time}}[self.trend]
        sigma, shock = self.sigma * size / time**0.5, db.Size("exponential", mean=self.sigma * size)
        match self.kind:
            case "drift":
                return db.Drift(pace * size, **trend)
            case "shocks":
                return db.Shocks(pace / self.sigma, shock, **trend)
            case "dilog":
                return db.Dilog(pace * size, 0.3 * self.sigma * size / time)
            case "sum":
                return db.Sum(db.Gamma(pace * size / 2, sigma), db.Shocks(pace / self.sigma / 2, shock, **trend))
        return PROCESSES[self.kind](pace * size, sigma, **trend)

    def system(self, units=Units()):
        return db.System(
            self.process(units),
            units.reading(12),
            origin=units.zero,
            unit_cv=self.unit_cv or 0.1 * (self.kind == "drift"),
            measurement_sd=self.gauge * abs(units.level),
            repair=db.Repair(efficiency=0.5, factor=1.2),
        )


def powers_of_ten(least, most):
    return st.floats(least, most).map(lambda power: 10.0**power)


def wears(kinds=KINDS):
    options = (("linear", "power", "exponential"), (0, 0.3), (0, 0.2), (False, True))
    return st.builds(Wear, st.sampled_from(kinds), st.floats(0.3, 1.5), *map(st.sampled_from, options))


@st.composite
def other_units(draw):
    level = draw(powers_of_ten(-6, 6)) * draw(st.sampled_from((1, -1)))
    return Units(draw(powers_of_ten(-4, 7)), level, level * draw(st.integers(-40, 40)), draw(powers_of_ten(-3, 6)))


@given(wears(), other_units())
def test_a_life_is_the_same_in_any_units(wear, units):
    ours, theirs, ages = db.life(wear.system()), db.life(wear.system(units)), np.array([0, 4, 12, 20])
    assert theirs.reliability(units.time * ages).mean == approx(ours.reliability(ages).mean, abs=2e-5)
    assert theirs.mean_life.mean / units.time == approx(ours.mean_life.mean, rel=1e-4)


@pytest.mark.parametrize("kind", POLICIES)
@few
@given(wears(), other_units())
def test_a_policy_costs_the_same_in_any_units(kind, wear, units):
    ours, theirs = (
        db.evaluate(wear.system(own), own.policy(kind), own.costs(), error=0.02) for own in (Units(), units)
    )
    # The optimal policy's table is rounded to digits that a person can follow, and those depend on the units.
    slack = 4 * ours.cost_rate.error + (0.01 if kind == "optimal" else 1e-4) * ours.cost_rate.mean
    assert theirs.cost_rate.mean * units.time / units.money == approx(ours.cost_rate.mean, abs=slack)
    assert 0 <= theirs.availability.low <= theirs.availability.high <= 1
    assert sum(theirs.breakdown.values()) == approx(theirs.cost_rate.mean)


@pytest.mark.parametrize("name", LIFE_LAWS)
@pytest.mark.parametrize("kind", [kind for kind, policy in POLICIES.items() if not policy.needs_signal])
@fewest
@given(st.floats(0.4, 4), other_units())
def test_a_life_law_plans_the_same_in_any_units(name, kind, scatter, units):
    def results(units):
        law, policy, costs = LIFE_LAWS[name], units.policy(kind), units.costs()
        parameters = dict.fromkeys(law.spellings[0], scatter) | {law.time_scale: np.array([9, 15]) * units.time}
        system = db.System(law(**parameters))
        table = pd.DataFrame({"time": np.array([3, 7]) * units.time, "event": "running", "count": [1, 500]})
        data = db.read(table, event="event", count="count")
        return [
            db.evaluate(system, policy, costs).cost_rate.mean * units.time / units.money,
            *db.decide(system, data, policy)["remaining_life_median"] / units.time,
            db.forecast(system, data, policy, costs, horizon=6 * units.time, seed=1).cost.mean / units.money,
        ]

    assert results(units) == approx(results(Units()), rel=2e-4)


def converted(frame, units, seed):
    shuffled = frame.sample(frac=1, random_state=seed)
    return shuffled.assign(time=units.time * shuffled["time"], value=units.reading(shuffled["value"]))


@some
@given(st.sampled_from(list(PROCESSES)), st.booleans(), st.booleans(), other_units(), st.integers(0, 99))
def test_a_maximum_is_the_same_in_any_units_and_order(process, curved, differing, units, seed):
    frame = fleet(process, exponent=1.3, seed=seed)
    frame["value"] *= 1 + differing * 0.15 * frame["unit"].str[1].astype(int)
    form = {"trend": "power" if curved else "linear", "unit_cv": differing}
    ours = db.fit(db.Model(process, origin=0, **form), frame, method="mle")
    theirs = db.fit(db.Model(process, origin=units.zero, **form), converted(frame, units, seed), method="mle")
    assert theirs.log_likelihood + len(frame) * np.log(abs(units.level)) == approx(ours.log_likelihood, abs=1e-4)
    drift = theirs.parameters["drift"].mean * units.time / abs(units.level)
    assert drift == approx(ours.parameters["drift"].mean, rel=1e-3)


@some
@given(wears(), other_units(), st.integers(0, 99))
@pytest.mark.thorough
def test_decisions_are_the_same_in_any_units_and_order(wear, units, seed):
    frame = fleet("gamma", units=4, times=(2, 4, 5), seed=seed)
    ours, theirs = (
        db.decide(wear.system(own), data, own.policy("sequential"), within=5 * own.time).set_index("unit").sort_index()
        for own, data in ((Units(), frame), (units, converted(frame, units, seed)))
    )
    times = ["remaining_life_low", "remaining_life_median", "remaining_life_high", "when"]
    assert theirs[times].to_numpy() / units.time == approx(ours[times].to_numpy(), rel=1e-3)
    assert theirs["risk"].to_numpy() == approx(ours["risk"].to_numpy(), abs=1e-3)
    assert theirs["action"].tolist() == ours["action"].tolist()


@pytest.mark.parametrize(("kind", "process"), list(zip(POLICIES, cycle(PROCESSES.values()))))
def test_integers_work_wherever_floats_do(kind, process):
    def answers(number):
        units, frame = Units(*map(number, (1, 1, 0, 1))), pd.DataFrame({"time": [2, 4], "value": [1, 5]}, dtype=number)
        system = db.System(process(np.array([1, 2], number), number(1)), number(12), origin=number(0))
        policy = db.evaluate(system, units.policy(kind), units.costs(), at=np.array([9], number), error=0.05)
        decided = db.decide(system, frame, policy.policy, units.costs(), at=[number(3)], within=number(2))
        return [policy.cost_rate.mean, *policy.transient.cost.mean, *decided.select_dtypes("number").iloc[0]]

    assert answers(np.int64) == answers(float)


@given(wears())
def test_reliability_falls_and_its_density_integrates_to_it(wear):
    found, ages = db.life(wear.system()), np.linspace(0, 20, 201)
    alive = found.reliability(np.append(ages, [1e3, 1e12]))
    assert alive.mean[0] == 1
    assert alive.mean[-1] < 1e-6
    assert (np.diff(alive.draws, axis=0) <= 1e-7).all()
    assert ((alive.low >= 0) & (alive.low <= alive.high) & (alive.high <= 1)).all()
    assert simpson(found.density(ages).mean, x=ages) == approx(1 - alive.mean[200], abs=5e-4)
    assert np.isfinite(found.hazard([0, 1e-9, 12, 1e3]).mean).all()


@pytest.mark.parametrize("kind", ["age", "block", "periodic", "alert", "repair_count"])
@few
@given(wears())
def test_results_over_time_are_ordered_probabilities(kind, wear):
    asked = (wear.system(), Units().policy(kind), Units().costs(), db.Durations(repair=0.3, corrective=1))
    found = db.evaluate(*asked, at=[0, 5, 15, 40], window=2, error=0.05).transient
    for share in (found.availability, found.reliability, found.interval_reliability, found.uptime):
        assert ((share.low >= 0) & (share.low <= share.high) & (share.high <= 1)).all()
    assert (np.diff(found.reliability.mean) <= 1e-3).all()
    assert (np.diff(found.cost.mean) >= 0).all()
    assert (found.interval_reliability.mean <= found.availability.mean + 1e-3).all()


@given(wears(), st.integers(2, 40))
def test_simulated_noise_does_not_depend_on_the_step(wear, steps):
    system = wear.system()
    whole = db.sample_paths(system, [10], 3000, seed=1)[:, 0]
    stepped = db.sample_paths(system, np.linspace(10 / steps, 10, steps), 3000, seed=2)[:, -1]
    assert stats.ks_2samp(whole, stepped).pvalue > 1e-5


@pytest.mark.parametrize("kind", ["age", "block", "periodic"])
@few
@pytest.mark.slow
@given(wears(tuple(PROCESSES)))
def test_an_optimum_is_no_worse_than_its_neighbours(kind, wear):
    system, costs = wear.system(), Units().costs()
    best = db.optimize(db.System(system.process, 12, unit_cv=system.unit_cv), POLICIES[kind](), costs)
    for name in best.policy.searched:
        for by in (0.93, 1.07):
            moved = min(by * getattr(best.policy, name), 12 if name == "limit" else np.inf)
            other = POLICIES[kind](**vars(best.policy) | {name: moved})
            found = db.evaluate(db.System(system.process, 12, unit_cv=system.unit_cv), other, costs).cost_rate
            assert found.mean >= best.cost_rate.mean - 4 * np.hypot(found.error, best.cost_rate.error)


def exact_tails(name, distance, mean, variance):
    """The chances of having passed, and of not having."""
    distance, mean, variance = map(mpmath.mpf, (distance, mean, variance))
    if name == "gamma":
        shape, scaled = mean**2 / variance, distance * mean / variance
        return (mpmath.gammainc(shape, *ends, regularized=True) for ends in ((scaled, mpmath.inf), (0, scaled)))
    scale = 1 / mpmath.sqrt(variance) if name == "wiener" else -mpmath.sqrt(mean / (variance * distance))
    near, mirror = scale * (mean - distance), mpmath.ncdf(-abs(scale) * (mean + distance))
    mirror *= mpmath.exp(2 * mean * distance * scale**2)
    both = (mpmath.ncdf(near) + mirror, mpmath.ncdf(-near) - mirror)
    return both if name == "wiener" else both[::-1]


@pytest.mark.parametrize("name", PROCESSES)
@given(powers_of_ten(-1, 0.7), powers_of_ten(-4, 2))
def test_passage_laws_match_mpmath_far_into_the_tails(name, sigma, time):
    with mpmath.workdps(60):
        exact = [float(mpmath.log(tail)) for tail in exact_tails(name, 3, time, sigma**2 * time)]
    found = getattr(hitting, name)(*np.array([[3.0], [time], [sigma**2 * time]]), np)
    assert np.isfinite(found).all()
    assert [found[hitting.PASSED][0], found[hitting.SHORT][0]] == approx(exact, rel=1e-6, abs=1e-7)


@given(st.floats(-30, 30), st.floats(0, 40), powers_of_ten(-14, 3), st.floats(-3, 3))
def test_special_functions_match_mpmath(score, beyond, size, angle):
    far, point = abs(score) + beyond, size * np.exp(1j * angle / 2)
    with mpmath.workdps(60):
        below, above = mpmath.ncdf(score), mpmath.ncdf(-score)
        mirror = mpmath.exp((mpmath.mpf(far) ** 2 - mpmath.mpf(score) ** 2) / 2) * mpmath.ncdf(-far)
        hazard, logarithm = mpmath.npdf(score) / above, complex(mpmath.log(1 + mpmath.mpc(point)))
    assert special.probit(np.array(float(below)), np.array(float(above))) == approx(score, abs=1e-12)
    assert special.reflection_term(score, far) == approx(float(mirror), rel=1e-12, abs=0)
    assert special.normal_hazard(score) == approx(float(hazard), rel=1e-12, abs=0)
    assert special.log1p(point).real == approx(logarithm.real, rel=1e-12, abs=0)


@given(st.floats(-600, 30), st.floats(-1e9, 1e9) | st.integers(-50, 50).map(lambda turns: turns * np.pi / 2))
def test_the_complex_exponential_matches_mpmath(real, imaginary):
    with mpmath.workdps(60):
        exact = complex(mpmath.exp(mpmath.mpc(real, imaginary)))
    assert special.complex_exp(np.array([complex(real, imaginary)]))[0] == approx(exact, rel=1e-15, abs=0)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("trend", ["linear", "power", "exponential"])
def test_a_models_gradient_matches_differences_from_time_zero_to_the_tails(process, trend):
    model = db.build(db.Model(process, trend=trend, origin=0), fleet(process, times=(1e-6, 1, 2, 4), sigma=1e-3))
    density, gradient = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    names = [variable.name for variable in model.value_vars]

    @given(st.lists(st.floats(-5, 1.5), min_size=len(names), max_size=len(names)))
    def holds(logs):
        def at(move):
            return dict(zip(names, np.add(logs, move), strict=True))

        slopes = [(density(at(step)) - density(at(-step))) / 2e-6 for step in 1e-6 * np.eye(len(names))]
        assert gradient(at(0)) == approx(slopes, rel=1e-4, abs=1e-7 * abs(density(at(0))))

    holds()


names = st.text(min_size=1, max_size=12).map(lambda text: f"<{text}>")


@some
@given(st.lists(names, min_size=2, max_size=2, unique_by=str.lower), names, st.booleans(), other_units())
def test_saving_then_loading_returns_everything(tmp_path_factory, names, column, dated, units):
    frame = converted(fleet("gamma", units=2), units, 0).assign(**{column: 1.5})
    frame["unit"] = frame["unit"].map(dict(zip(("u0", "u1"), names, strict=True)))
    if dated:
        frame["time"] = pd.Timestamp("2020-02-29") + pd.to_timedelta(frame["time"] / units.time, "D").dt.round("s")
    data = db.read(frame.rename(columns={"time": "Time (h)", "value": "Wear (µm)"}), unit="unit")
    fit = db.fit(db.Model("wiener", sigma=db.Prior(1e-9, 1e9)), data, method="mle")
    fit.save(path := tmp_path_factory.mktemp("fit") / "saved.nc")
    loaded = db.load(path)
    pd.testing.assert_frame_equal(loaded.data.to_frame(), data.to_frame().iloc[:, : 6 + dated])  # No spare column.
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert (set(loaded.data.units), loaded.data.labels, loaded.model) == (set(names), data.labels, fit.model)
