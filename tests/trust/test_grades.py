"""Condition grades, against sums and simulations that share no code with the package."""

import json

import numpy as np
import pandas as pd
import pytensor
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logit, logsumexp
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.prognosis.filters.driver import run_filter
from degbayes.prognosis.lifetime.grades import GradedLife
from degbayes.prognosis.likelihood.history import History

NAMES, EDGES = ["Good", "Fair", "Poor", "Failed"], [0.3, 0.7, 1]


def known(sigma=0.08, process="gamma", **more):
    return db.Model(process, drift=0.04, sigma=sigma, cuts=EDGES[:2], **more)


def paths(times, size, sigma=0.08, process="gamma", speed=1.0, seed=0):
    generator, waits = np.random.default_rng(seed), np.diff(times, prepend=0) * np.ones((size, 1)) * speed
    if process == "gamma":
        return generator.gamma((0.04 / sigma) ** 2 * waits, sigma**2 / 0.04).cumsum(axis=1)
    return generator.wald(0.04 * waits, 0.04**3 / sigma**2 * waits**2).cumsum(axis=1)


def history(times, grades, **more):
    table = pd.DataFrame({"unit": "A", "time": times, "condition": [NAMES[at] for at in grades]})
    return db.read(table, grades=NAMES, **more)


def fleet(units, **how):
    times = np.arange(3, 31, 3)
    grades = np.array(NAMES)[np.searchsorted(EDGES, paths(times, units, **how).ravel())]
    return pd.DataFrame({"unit": np.repeat(range(units), 10), "time": np.tile(times, units), "condition": grades})


@pytest.mark.parametrize("process", ["gamma", "inverse_gaussian"])
@pytest.mark.parametrize("sigma", [0.03, 0.08, 0.3])
def test_the_likelihood_is_the_share_of_simulated_units_with_those_grades(sigma, process):
    times = [4, 8, 12, 16, 20, 26]
    seen = np.searchsorted(EDGES, paths(times, 400_000, sigma, process))
    kinds, counts = np.unique(seen @ 4 ** np.arange(6), return_counts=True)
    for at in np.argsort(-counts)[[0, 2, 5]]:
        grades = kinds[at] // 4 ** np.arange(6) % 4
        chance = np.exp(db.fit(known(sigma, process), history(times, grades)).log_likelihood)
        assert chance == approx(counts[at] / len(seen), rel=0.01 + 3 / counts[at] ** 0.5)


def test_a_rare_leap_keeps_its_digits():
    exact = stats.gamma.logsf(1, 0.25 * 2, scale=0.16)
    assert db.fit(known(), history([2], [3])).log_likelihood == approx(exact, abs=0.03)


def test_units_that_differ_are_averaged_over():
    speed = np.random.default_rng(1).lognormal(-np.log(1.25) / 2, np.log(1.25) ** 0.5, (400_000, 1))
    share = (np.searchsorted(EDGES, paths([5, 10, 15], 400_000, speed=speed)) == [0, 1, 2]).all(axis=1).mean()
    fit = db.fit(known(unit_cv=0.5), history([5, 10, 15], [0, 1, 2]))
    assert np.exp(fit.log_likelihood) == approx(share, rel=0.02)


def test_the_graph_integrates_to_the_filters_likelihood():
    model, data = known(0.04), history([6, 12, 16, 28], [0, 1, 1, 3])
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        density = db.build(model, data).compile_logp(jacobian=False)
        terms = [density({"place_interval__": logit(place)}) for place in stats.qmc.Sobol(3, rng=0).random(2048)]
    assert logsumexp(terms) - np.log(2048) == approx(db.fit(model, data).log_likelihood, abs=0.01)


def test_a_grade_that_improves_is_not_fitted_and_the_unit_goes_on_from_it():
    mended, before = db.fit(known(), history([5, 20, 21], [0, 2, 0])), db.fit(known(), history([5, 20], [0, 2]))
    assert mended.log_likelihood == approx(before.log_likelihood)
    work = db.decide(mended.system(), mended.data, db.FailurePolicy(), within=15)
    assert work["risk"][0] == approx(stats.gamma.sf(1 - np.linspace(0, 0.3, 999), 3.75, scale=0.16).mean(), rel=0.02)
    assert work["grade"][0] == "Good"
    assert not {"level", "reading", "wear_rate_median"} & set(work)
    assert "improved (1 here)" in " ".join(mended.notes)


def test_a_units_risk_is_that_of_simulated_units_with_its_grades():
    wear = paths([6, 12, 20], 400_000)
    alike = (np.searchsorted(EDGES, wear[:, :2]) == [1, 1]).all(axis=1)
    fit = db.fit(known(), history([6, 12], [1, 1]))
    risk = db.decide(fit.system(), fit.data, db.FailurePolicy(), within=8)["risk"][0]
    assert risk == approx((wear[alike, 2] > 1).mean(), rel=0.03)


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize("more", [{}, {"trend": "exponential", "exponent": 0.5, "accelerates": "time"}])
def test_particles_that_share_a_pass_get_what_each_would_alone(more, trace):
    data = db.read(pd.concat([fleet(4), pd.DataFrame({"unit": [9], "time": 0, "condition": "Good"})]), grades=NAMES)
    system = db.fit(known(unit_cv=0.3, **more), data).system()
    speeds, levels = np.array([1, 1, 2, 2, 1.0]), np.array([0.1, 0.9, 0.5, 0.2, 0.6])

    def run(at):
        asked = {"speed": speeds[at], "chances": (0.0, levels[at]), "trace": trace}
        found = run_filter(system, History.of(system, data), np.zeros(len(at), int), **asked)
        return np.vstack([found.log_likelihood, found.level, found.levels])

    assert np.array_equal(run(np.arange(5)), np.hstack([run([at]) for at in range(5)]))


def test_the_bands_are_learnt_and_saved(tmp_path):
    fit = db.fit(db.Model(), db.read(fleet(300), grades=NAMES), threshold="failed", draws=1000)
    fit.save(tmp_path / "fit.nc")
    opened = db.load(tmp_path / "fit.nc")
    assert [np.mean(edge) for edge in opened.system().bands.edges[1:]] == approx(EDGES, abs=0.03)
    assert opened.parameters["drift"].mean == approx(0.04, rel=0.05)
    assert opened.data.to_frame()["value"].tolist() == fleet(300)["condition"].tolist()
    with pytest.raises(db.DegbayesError, match="This fit is for threshold = Failed"):
        opened.system("Poor")


def test_a_rule_in_grades_costs_what_simulated_lives_do():
    system, times = db.fit(known(), history([1], [0])).system(), np.arange(1, 1201) / 10
    wear = paths(times, 10_000)
    fails, found = times[(wear > 1).argmax(axis=1)] - 0.05, 3 + 3 * (wear[:, 29::30] > 0.7).argmax(axis=1)
    cost = np.where(fails < found, 600 + 2 * (fails // 3), 100 + 2 * found / 3)
    rule = db.PeriodicPolicy(3, system.bands.grades.limit("poor"))
    result = db.evaluate(system, rule, db.Costs(inspection=2, preventive=100, corrective=600))
    assert result.cost_rate.mean == approx(cost.mean() / np.minimum(fails, found).mean(), rel=0.025)
    assert "once its grade is Poor or worse" in result.in_words


def test_a_rule_in_grades_is_replayed_on_the_records():
    """The last unit's grade improves, so the model must finish it from before then."""
    table = fleet(300)
    mended = pd.DataFrame({"unit": 300, "time": [3, 6, 9], "condition": ["Fair", "Good", "Poor"]})
    data = db.read(pd.concat([table, mended]), grades=NAMES)
    system, costs = db.fit(known(), data).system(), db.Costs(inspection=2, preventive=100, corrective=600)
    result = db.replay(system, data, db.PeriodicPolicy(3, system.bands.grades.limit("Poor")), costs, seed=1)
    found = table[table["condition"].isin(NAMES[2:])].groupby("unit").first()
    poor = found[found["condition"] == "Poor"]
    assert result.rows["age"][poor.index].tolist() == poor["time"].tolist()
    assert result.finished == 301 - len(found)
    assert result.cost_rate.mean == approx(result.predicted.mean, rel=0.15)
    assert not result.contradicts


def test_texts_speak_of_grades_and_of_years(tmp_path):
    fleet(9).assign(time=lambda rows: rows["time"] + 1990).to_csv(tmp_path / "deck.csv", index=False)
    asked = [str(tmp_path / "deck.csv"), "--grades", ",".join(NAMES)]
    read = CliRunner().invoke(app, ["read", *asked]).output
    assert "90 grades of 9 units" in read and "2020" in read
    assert "reading" not in read and "2,020" not in read
    fitted = CliRunner().invoke(app, ["fit", *asked, "-o", str(tmp_path / "fit.nc"), "--draws", "400"]).output
    assert "as a multiple of grade Poor's" in " ".join(fitted.split())
    assert db.load(tmp_path / "fit.nc").data.in_calendar_years


def test_a_new_units_grades_over_its_life():
    system = db.fit(known(), history([1], [0])).system()
    graded, seen = GradedLife(system, system.bands), np.searchsorted(EDGES, paths(np.arange(1, 91), 20_000))
    exact = np.diff(stats.gamma.cdf([0, *EDGES, np.inf], 2.5, scale=0.16))
    assert graded.chances(np.array([10.0]))[:, 0] == approx(exact, abs=1e-4)
    assert graded.mean_stays == approx([(seen == at).sum(axis=1).mean() + (at == 0) / 2 for at in range(3)], rel=0.02)
    after_fair = seen[:, 1:][seen[:, :-1] == 1]
    assert graded.transitions(1.0)[1] == approx(np.bincount(after_fair) / len(after_fair), abs=0.003)


def test_numbers_are_grades_too_and_worse_ones_count_as_failed(tmp_path):
    table = fleet(12).assign(condition=lambda rows: rows["condition"].map(dict(zip(NAMES, [9, 7, 5.0, 4]))))  # noqa: B905
    table.to_csv(tmp_path / "deck.csv", index=False)
    flags = "--grades 9,7,5,4 --threshold 5 --policy periodic --interval 2 --limit 7 --json --draws 400"
    result = json.loads(CliRunner().invoke(app, ["decide", str(tmp_path / "deck.csv"), *flags.split()]).stdout)
    last = table.groupby("unit")["condition"].last()
    assert [(unit["grade"], unit["failed"]) for unit in result["units"]] == [(f"{x:g}", x <= 5) for x in last]
    assert result["policy"]["limit"] == "7"


def test_a_life_is_followed_in_grades():
    system = db.fit(known(), history([1], [0])).system()
    seen = db.follow(system, db.PeriodicPolicy(1, system.bands.grades.limit("Fair")), seed=1)["reading"].tolist()
    assert set(seen[:-1]) == {"Good"}
    assert seen[-1] in NAMES[1:3]


def test_a_plan_and_its_page_work_out_a_new_units_grades_once(monkeypatch):
    asked, chances = [], GradedLife.chances
    monkeypatch.setattr(GradedLife, "chances", lambda graded, ages: asked.append(graded) or chances(graded, ages))
    plan = db.plan(history([1], [0]), model=known(), policy="failure", threshold="Failed", corrective=1)
    assert "Grades by age" in plan.html()
    assert len(asked) == 2 and asked[0] is asked[1]


def test_the_next_plan_scores_the_failures(tmp_path):
    table, asked = fleet(150), {"model": known(), "policy": "failure", "threshold": "Failed", "corrective": 1}
    db.plan(db.read(table[table["time"] <= 12], grades=NAMES), **asked).save(tmp_path, report=False)
    since = db.plan(db.read(table[table["time"] <= 21], grades=NAMES), **asked).since(tmp_path)
    failed = table[table["condition"] == "Failed"].groupby("time").size()
    assert since["failures"]["seen"] == failed[21] - failed[12]
    assert since["failures"]["expected"] == approx(since["failures"]["seen"], rel=0.3)
    assert not since["alarm"]


def test_a_check_expects_the_moves_of_simulated_units():
    table = fleet(400)
    found = db.check(db.fit(known(), db.read(table, grades=NAMES)), seed=1)
    moves = found.transitions.set_index("move")
    seen, wear = (np.searchsorted(EDGES, paths(np.arange(3, 31, 3), size)) for size in (400, 200_000))
    for before, after in [(0, 1), (1, 2), (1, 3), (2, 3)]:
        row, count = moves.loc[f"{NAMES[before]} to {NAMES[after]}"], np.sum(seen[:, :-1] == before)
        assert (row["inspections"], row["seen"]) == (count, np.sum(seen[:, 1:][seen[:, :-1] == before] == after))
        chance = np.mean(wear[:, 1:][wear[:, :-1] == before] == after)
        assert row["expected"] == approx(count * chance, rel=0.05)
        assert row["high"] - row["low"] == approx(3.29 * stats.binom.std(count, chance), rel=0.15)
    held_long = (seen[:, :-3] == seen[:, 2:-1]) & (seen[:, 2:-1] < 3)
    assert moves["inspections"]["any fall, in the grade for over 3 units of time"] == held_long.sum()
    assert found.coverage == approx(0.9, abs=0.02)
    assert found.crps < found.baseline_crps
    assert set(found.table["value"]) == set(NAMES)
    assert not found.warnings


def fast_and_slow(units):
    return fleet(units, speed=np.resize([0.4, 3], (units, 1)))


def test_a_check_rejects_grades_of_another_law_and_a_plan_says_so():
    fit = db.fit(db.Model(cuts=EDGES[:2]), db.read(fast_and_slow(100), grades=NAMES), seed=1)
    rejection, chain = db.check(fit, seed=1).warnings
    assert rejection.startswith("The model does not fit the grades") and "in the grade for over" in rejection
    assert chain.startswith("A Markov chain predicts the next grade better")
    plan = db.plan(fit, policy="failure", corrective=1)
    assert "does not fit the grades" in plan.result["rejected"][0]
    assert "Poor to Failed" in plan.html()


def test_a_check_allows_for_the_speeds_of_groups():
    table = fast_and_slow(40).assign(site=lambda rows: "site " + (rows["unit"] % 2).astype(str))
    fit = db.fit(
        known(groups={"site": {"cv": 1.0}}), db.read(table, grades=NAMES, value="condition"), seed=1, draws=1000
    )
    moves = db.check(fit, seed=1).transitions
    assert moves["seen"].between(moves["low"], moves["high"]).mean() > 0.8


def test_a_fit_is_checked_on_other_grades(tmp_path):
    """Its threshold is not the worst grade, which the new file must be told."""
    fit = db.fit(db.Model(drift=0.04 / 0.7, sigma=0.08 / 0.7, cuts=[3 / 7]), history([1], [0]), threshold="Poor")
    assert not db.check(fit, db.read(fleet(60), grades=NAMES), seed=1).warnings
    fit.save(tmp_path / "fit.nc")
    fleet(60, speed=2).to_csv(tmp_path / "new.csv", index=False)
    asked = ["check", str(tmp_path / "new.csv"), "--fit", str(tmp_path / "fit.nc"), "--grades", ",".join(NAMES)]
    words = CliRunner().invoke(app, asked).output
    assert "Fair to Poor or worse" in words and "unlikely" in words and "does not fit the grades" in words
    assert "reading" not in words


def test_compare_scores_grades_by_their_likelihood():
    """With nothing to learn, a held-out unit's score is the log of the share of simulated units with its grades."""
    seen, wear = (np.searchsorted(EDGES, paths([9, 18], size)) @ [1, 4] for size in (30, 400_000))
    table = pd.DataFrame({"unit": np.repeat(range(30), 2), "time": [9, 18] * 30})
    table["condition"] = np.array(NAMES)[np.column_stack([seen % 4, seen // 4]).ravel()]
    found = db.compare(known(process="auto", trend="linear", unit_cv=False), db.read(table, grades=NAMES))
    assert set(found["process"]) == {"gamma", "inverse_gaussian"}
    expected = np.log(np.bincount(wear)[seen] / len(wear)).sum()
    assert found.set_index("process")["elpd"]["gamma"] == approx(expected, abs=0.2)


def test_compare_finds_that_graded_units_differ():
    found = db.compare(db.Model("gamma", trend="linear", cuts=EDGES[:2]), db.read(fast_and_slow(30), grades=NAMES))
    assert found["unit_effect"].tolist() == [True, False]
    assert found["behind"][1] > 2 * found["behind_se"][1]
    assert "reading" not in found.attrs["verdict"]


def test_columns_that_look_like_grades_say_how_to_declare_them():
    with pytest.raises(db.DegbayesError, match="If these are condition grades, list them"):
        db.read(fleet(9), value="condition")
    with pytest.raises(db.DegbayesError, match='If "Condition" holds condition grades'):
        db.read("data/simulated-culverts.csv")
    numbers = fleet(9).assign(condition=lambda rows: 9 - rows["condition"].map(NAMES.index))
    assert "grades = [9, 8, 7, 6]" in db.read(numbers, value="condition").warnings[0]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: db.read(fleet(2), value="condition", grades=NAMES[1:]), r"row \d+.*Good.*not a grade"),
        (lambda: db.read(fleet(2), grades=["a", "A"]), "different grades"),
        (lambda: db.fit(known(), history([1], [0]), threshold="Bad"), "one of the grades: Good, Fair"),
        (lambda: db.fit(known(), history([1], [0]), threshold="Good"), "grades must come before it"),
        (lambda: db.fit(known(), history([1], [0]), threshold="Poor"), "cuts has 2 edges"),
        (lambda: db.Model(cuts=[0.7, 0.3]), "above the one before"),
        (lambda: db.fit(known(process="wiener"), history([1], [0])), "cannot be combined with wear other than"),
        (lambda: db.fit(known(), "data/gyro.csv"), "not grades"),
        (lambda: db.check(db.fit(known(), history([1], [0]))), "no unit has two grades"),
        (lambda: db.check(db.fit(known(), history([1, 2, 3], [0, 0, 1])), "data/gyro.csv"), "different grades"),
        (lambda: db.check(db.fit(known(), history([1, 2, 3], [0, 0, 1]))).tree, "Use the check's transitions"),
        (lambda: db.compare(known(process="auto", measurement_sd=True), history([1], [0])), "with measurement_sd"),
        (lambda: db.decide(db.fit(known(), history([1], [0])).system(), "data/gyro.csv", db.FailurePolicy()), "grades"),
        (lambda: db.follow(db.fit(known(), history([1], [0])).system(), db.PeriodicPolicy(1, 0.5)), "must be a grade"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(db.DegbayesError, match=message):
        attempt()


def test_a_unit_is_tracked_in_grades():
    wear = paths([6, 12, *np.arange(12.25, 90, 0.25)], 40_000)
    alike = wear[(np.searchsorted(EDGES, wear[:, :2]) == [0, 1]).all(axis=1)]
    system = db.fit(known(), history([1], [0])).system()
    unit = db.track(system).read(6, "Good").read(12, "fair")
    assert unit.level.mean == approx(alike[:, 1].mean(), rel=0.01)
    assert unit.remaining_life()["median"] == approx(np.median((alike[:, 2:] < 1).sum(axis=1) + 0.5) / 4, rel=0.02)
    decided = db.decide(system, history([6, 12], [0, 1]), db.FailurePolicy())
    assert unit.remaining_life()["median"] == approx(decided["remaining_life_median"][0])
    assert unit.read(20, "Failed").remaining_life()["high"] == 0
    assert 0.7 < db.track(system, age=20, level="Poor").level.low < 1
    with pytest.raises(db.DegbayesError, match=r"value is 0\.4, but it must be one of the grades"):
        unit.read(15, 0.4)


def test_a_funded_plan_names_the_grades_and_says_which_spend_has_no_limit(tmp_path):
    fleet(6).to_csv(tmp_path / "deck.csv", index=False)
    flags = f"--grades {','.join(NAMES)} --drift 0.04 --sigma 0.08 --set model.cuts=[0.3,0.7] --policy failure"
    flags += " --threshold Failed --corrective 5 --funding 1 --ahead 2 --no-report"
    words = CliRunner().invoke(app, ["plan", str(tmp_path / "deck.csv"), *flags.split(), "-o", str(tmp_path)]).stdout
    assert "no limit on the spend" in words
    assert ["Failed", "100.0%"] in [line.split()[1:3] for line in words.splitlines()]
