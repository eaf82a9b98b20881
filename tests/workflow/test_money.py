"""Units' own costs, budgets and spares, against sums that can be done by hand."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.report import objects, text, workbook
from degbayes.workflow import InService, Job

LIFE = {"process": "weibull", "shape": 3, "scale": 10}


def running(ages, **columns):
    return pd.DataFrame({"unit": [f"U{at}" for at in range(len(ages))], "age": ages, "state": "running", **columns})


def run(tmp_path, table, command):
    table.to_csv(tmp_path / "fleet.csv", index=False)
    name, *flags = command.split()
    words = [name, str(tmp_path / "fleet.csv"), "--process", "weibull", "--json", *flags]
    return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)


def least_cost(corrective):
    ages = np.linspace(0, 20, 2001)
    alive = np.exp(-((ages / 10) ** 3))
    return np.min((corrective - (corrective - 1) * alive[1:]) / integrate.cumulative_trapezoid(alive, ages))


def test_each_class_has_its_own_best_age_and_the_cost_is_the_fleets():
    table = running([1, 2, 3, 4, 1, 2], loss=[3, 3, 3, 3, 100, 100])
    plan = db.plan(failures=table, model=LIFE, policy="age", preventive=1, corrective="loss")
    ages = {own.size: own.evaluation.policy.age for own in plan.recommended.classes}
    assert ages == approx({4: 6.4, 2: 1.72}, rel=0.1)
    assert plan.optimum.cost_rate.mean == approx((4 * least_cost(3) + 2 * least_cost(100)) / 6, rel=1e-3)
    work = plan.worklist.set_index("unit")
    assert (work.loc["U5", "when"], work.loc["U1", "when"]) == approx((0, ages[4] - 2))
    assert work["money_at_risk"].to_dict() == approx((work["risk"] * table.set_index("unit")["loss"]).to_dict())
    assert work["money_at_risk"].is_monotonic_decreasing


def test_units_in_service_at_their_own_stress_get_their_own_age():
    model = LIFE | {"stress": {"load": {"law": "power", "use": 1, "effect": 1}}}
    plan = db.plan(running([1, 1, 1, 1], load=[1, 1, 4, 4]), model=model, policy="age", preventive=1, corrective=5)
    assert plan.optimum.cost_rate.mean == approx(2.5 * least_cost(5), rel=1e-3)


@pytest.mark.parametrize(("loss", "message"), [([5, None], "Fill it in"), ([5, -1], "no cost")])
def test_a_bad_cost_is_refused_with_its_row(loss, message):
    with pytest.raises(db.DegbayesError, match=rf"row \d: unit U1.*{message}"):
        db.plan(failures=running([1, 2], loss=loss), model=LIFE, preventive=1, corrective="2 * loss")


def test_a_budget_pays_for_the_worthiest_work_and_the_rest_waits(tmp_path):
    """All ten are due, none fails within two years, and each year pays for three."""
    flags = "--shape 30 --scale 20 --policy age --age 5 --preventive 10 --corrective 50 --horizon 2 --periods 2"
    result = run(tmp_path, running([6] * 10), f"forecast {flags} --funding 35")
    assert [period["backlog"]["mean"] for period in result["periods"]] == [7, 4]
    assert (result["cost"]["mean"], result["failures"]["mean"]) == (60, 0)


def test_no_budget_is_running_to_failure_and_a_vast_one_is_the_rule(tmp_path):
    table, flags = running(np.linspace(0, 9, 30)), "--shape 3 --scale 10 --preventive 1 --corrective 5 --horizon 10"
    for budget, same in ((0, "--policy failure"), (1e9, "--policy age --age 5")):
        funded = run(tmp_path, table, f"forecast {flags} --policy age --age 5 --periods 10 --funding {budget}")
        free = run(tmp_path, table, f"forecast {flags} {same}")
        for total in ("failures", "cost"):
            assert funded[total]["mean"] == approx(free[total]["mean"], rel=0.03)


@pytest.mark.thorough
def test_the_least_budget_holds_the_money_at_risk():
    ages, asked = np.linspace(0, 8, 80), {"model": LIFE, "policy": db.AgePolicy(3), "preventive": 1, "corrective": 5}
    found = db.plan(running(ages), funding=[0], **asked).funding
    assert found.money_at_risk.mean == approx(-5 * np.expm1((ages**3 - (ages + 1) ** 3) / 1000).sum(), rel=0.03)
    budgets = [0.6 * found.least_budget, 1.3 * found.least_budget]
    less, more = db.plan(running(ages), funding=budgets, **asked).funding.budgets
    assert less.money_at_risk.mean > found.money_at_risk.mean > more.money_at_risk.mean


def test_spares_are_a_quantile_of_the_replacements(tmp_path):
    flags = "--shape 1 --scale 10 --policy failure --preventive 1 --corrective 5 --horizon 2 --service 0.97"
    assert run(tmp_path, running([1] * 20), f"forecast {flags}")["spares"] == stats.poisson.ppf(0.97, 4)


def test_units_that_no_budget_can_pay_for_are_named(tmp_path):
    flags = "--shape 30 --scale 20 --policy age --age 5 --preventive price --corrective 500 --horizon 2 --periods 2"
    result = run(tmp_path, running([6] * 3, price=[10, 40, 10]), f"forecast {flags} --funding 35")
    assert result["backlog"]["mean"] == 1
    assert any("whole budget of 35: U1." in warning for warning in result["warnings"])


def test_with_calendar_years_today_is_the_latest_and_the_forecast_is_for_one():
    rows = [("A", 2000, 0), ("A", 2010, 5), ("B", 2000, 0), ("B", 2016, 4)]
    model = {"process": "gamma", "drift": 0.3, "sigma": 0.5, "origin": 0}
    asked = {"model": model, "threshold": 20, "policy": db.PeriodicPolicy(4, 15), "inspection": 1}
    plan = db.plan(pd.DataFrame(rows, columns=["unit", "year", "value"]), **asked, preventive=5, corrective=20)
    assert plan.worklist.set_index("unit")["due_in"].to_dict() == approx({"A": -2, "B": 4})
    assert plan.forecast.horizon == 1


@pytest.mark.thorough
def test_one_dear_unit_does_not_make_the_least_budget_a_matter_of_the_seed():
    """It holds half of the risk, and no budget near the least can pay for it.

    The standard error of that risk is 0.8%. It would be 5% if all units were simulated equally often.
    """
    ages, loss = np.append(45, np.linspace(20, 35, 80)), np.append(200, np.full(80, 5))
    table = running(ages, loss=loss, price=loss / 5)
    asked = {"data.failures": table, "model.process": "weibull", "model.shape": 3, "model.scale": 60}
    asked |= {"policy.kind": "age", "policy.age": 20, "costs.preventive": "price", "costs.corrective": "loss"}
    found = [InService(Job(None, asked, None, seed, None)).funding(np.ones(0), None) for seed in range(4)]
    risks = -loss * np.expm1((ages**3 - (ages + 1) ** 3) / 60**3)
    assert [own.money_at_risk.mean for own in found] == approx([risks.sum()] * 4, rel=0.025)
    assert [own.out_of_reach for own in found] == approx([risks[0] / risks.sum()] * 4, abs=0.015)
    assert len({own.least_budget for own in found}) == 1, [own.least_budget for own in found]


def test_a_budget_lists_what_it_buys_first(tmp_path):
    """All are due. The oldest goes first, the next is too dear for what is left, and the youngest must wait."""
    table = running([6, 12, 14, 9], price=[10, 20, 20, 10])
    flags = "--shape 3 --scale 20 --policy age --age 5 --preventive price --corrective 500 --horizon 2 --periods 2"
    result = run(tmp_path, table, f"forecast {flags} --funding 35 --service 0.9")
    assert {(own["unit"], own["cost"]) for own in result["buys_first"]} == {("U2", 20), ("U3", 10)}
    words = "\n".join(text.forecast(result))
    assert "a budget of 35 most likely buys 2 units" in words
    assert "includes today's backlog" in words


def test_a_forecast_prints_rounded_costs(tmp_path):
    flags = "--shape 30 --scale 20 --policy age --age 5 --preventive 123456 --corrective 5e5 --horizon 2 --periods 2"
    words = "\n".join(text.forecast(run(tmp_path, running([6]), f"forecast {flags}")))
    assert words.count("123,000") == 2
    assert "123,456" not in words


@pytest.mark.parametrize("count", [1, 50])
def test_a_forecast_charges_each_unit_its_own_price_for_each_action(count):
    """The first is replaced today, and the second in the third year. Neither fails, whatever that would cost."""
    fleet = db.read(failures=running([6, 2.5], price=[10, 1], loss=[20, 500], count=count))
    system, costs = db.System(db.Weibull(shape=30, scale=20)), db.Costs(preventive="price", corrective="loss")
    found = db.forecast(system, fleet, db.AgePolicy(5), costs, horizon=3, periods=3, seed=1)
    assert [year.cost.mean / count for year in found.periods] == approx([10, 0, 1])
    assert found.cost.mean == approx(11 * count)


def test_a_forecast_charges_own_prices_for_failures_and_inspections():
    """A has failed, and B fails in the second year. C is inspected each time, and never replaced."""
    table = pd.DataFrame(
        {"unit": list("ABC"), "time": 0, "value": [11, 8.5, 0], "visit": [0, 0, 3], "loss": [7, 90, 5]}
    )
    system = db.System(db.Gamma(drift=1, sigma=0.01), 10)
    costs = db.Costs(inspection="visit", preventive=1, corrective="loss")
    fleet, rule = db.read(table.assign(time=1), value="value"), db.PeriodicPolicy(0.9, 9.9)
    found = db.forecast(system, fleet, rule, costs, horizon=2, periods=2, seed=1)
    assert [year.cost.mean for year in found.periods] == approx([7 + 3, 90 + 3])


def test_a_forecast_dates_each_units_inspections_at_its_own_price():
    """A is inspected in the first year, and B in the second."""
    table = pd.DataFrame({"unit": list("AB"), "time": [1, 2], "value": [1, 2], "visit": [3, 50]})
    system = db.System(db.Gamma(drift=1, sigma=0.01), 100)
    costs, rule = db.Costs(inspection="visit", preventive=1, corrective=5), db.PeriodicPolicy(1.8, 90)
    found = db.forecast(system, db.read(table, value="value"), rule, costs, horizon=2, periods=2, as_of=2, seed=1)
    assert [year.cost.mean for year in found.periods] == approx([3, 50])


def test_a_forecast_charges_each_asset_its_own_price():
    """Only A is due."""
    table = pd.DataFrame({"line": list("AABB"), "unit": list("PQRS"), "time": [6, 6, 1, 1], "value": 1})
    fleet = db.read(table.assign(price=[10, 10, 70, 70]), value="value", asset="line", unit="unit")
    system, costs = db.System(db.Gamma(drift=1, sigma=0.01), 100), db.Costs(preventive="price", corrective=500)
    assert db.forecast(system, fleet, db.AgePolicy(5), costs, horizon=1, seed=1).cost.mean == approx(10)


def lives_with_losses():
    """Two units are in service. The others failed, and the last one's loss was not recorded."""
    rows = {"unit": list("ABCDEFG"), "age": [7, 3, 4, 9, 1, 5, 1], "loss": [3, 100, 4, 3, 80, 100, None]}
    return pd.DataFrame(rows | {"state": ["running"] * 2 + ["failed"] * 5})


def test_a_replay_charges_each_life_its_own_costs():
    system, costs = db.System(db.Weibull(shape=3, scale=10)), db.Costs(preventive=1, corrective="loss")
    found = db.replay(system, db.read(failures=lives_with_losses()), db.AgePolicy(4.5), costs).rows
    assert found.set_index("unit")["cost"].drop("B").tolist() == [1, 4, 1, 80, 1, (3 + 100) / 2]


def test_a_replay_runs_each_life_under_the_rule_of_its_class(tmp_path):
    """The best ages are about 6.4 where a failure costs 3, and 1.7 where it costs 100."""
    lives_with_losses()[:-1].to_csv(tmp_path / "lives.csv", index=False)
    asked = {"failures": tmp_path / "lives.csv", "model": LIFE, "policy": "age", "preventive": 1, "corrective": "loss"}
    plan = db.plan(**asked)
    late, early = sorted((own.evaluation.policy.age for own in plan.recommended.classes), reverse=True)
    ages, losses = np.array([late, early, 4, late, 1, early]), np.array([3, 100, 4, 3, 80, 100])
    assert plan.replay.rows["age"].tolist() == approx(ages)
    assert plan.replay.cost_rate.mean == approx((1 + 1 + 4 + 1 + 80 + 1) / ages.sum())
    assert plan.replay.rows["current_cost"].tolist() == approx(losses)
    assert plan.replay.rows["rule_class"][:2].tolist() == plan.worklist.sort_values("unit")["rule_class"].tolist()

    def rate(age, loss):
        law = stats.weibull_min(3, scale=10)
        return (law.sf(age) + loss * law.cdf(age)) / integrate.quad(law.sf, 0, age)[0]

    rates = list(map(rate, [late, early, late, late, early, early], losses))
    assert plan.replay.predicted.mean == approx(np.average(rates, weights=ages), rel=1e-3)

    keys = {f"model.{key}": value for key, value in LIFE.items()} | {"data.failures": asked["failures"]}
    keys |= {"policy.kind": "age", "costs.preventive": 1, "costs.corrective": "loss"}
    alone = objects.replay(Job(None, keys, None, 0, None).replay())
    assert [row["age"] for row in alone["rows"]] == approx(ages)
    assert "Class B" in " ".join(text.replay(alone))


def worn_fleet(seed=0, **keys):
    """The first unit has failed, the next three are due, and the last was read a year before the others."""
    rows = {"unit": list("ABCDE"), "year": [2016] * 4 + [2015], "value": [10.5, 8.5, 8.51, 8.49, 6]}
    table = pd.DataFrame(rows | {"price": [50, 10, 10, 10, 30], "loss": [123456, 100, 100, 100, 5000]})
    asked = {"data.file": table, "data.value": "value", "system.threshold": 10, "model.process": "gamma"}
    asked |= {"model.drift": 1, "model.sigma": 1, "model.origin": 0, "costs.inspection": 1}
    asked |= {"costs.preventive": "price", "costs.corrective": "loss"}
    asked |= {"policy.kind": "periodic", "policy.interval": 3, "policy.limit": 8}
    return InService(Job(None, asked | keys, None, seed, None))


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_funding_starts_from_the_work_lists_own_risks(seed):
    """Simulation could not tell the three that are due apart."""
    fleet = worn_fleet(seed)
    found, work = fleet.funding(np.array([20.0]), 1), fleet.decisions(np.empty(0), 1, None)
    last = 1 - stats.gamma.cdf(4, 2) / stats.gamma.cdf(4, 1)
    assert found.money_at_risk.mean == approx(100 * stats.gamma.sf([1.5, 1.49, 1.51], 1).sum() + 5000 * last)
    assert found.money_at_risk.mean == approx(work["money_at_risk"][~work["failed"]].sum())
    assert found.failed_already == 123456
    assert [own.unit for own in found.budgets[0].buys_first] == ["C", "B"]


def test_where_failures_hide_todays_risk_is_measured_as_the_later_years_are():
    found = worn_fleet(**{"system.hidden_failures": True}).funding(np.array([0.0]), 1)
    assert found.money_at_risk.mean == approx(found.money_at_risk.draws.mean())
    assert found.money_at_risk.mean > 0


def test_funding_pays_for_measuring_again_after_a_gross_error():
    """A visit takes 1 / (1 - 0.2) inspections. There is one every three years, which funding spreads evenly."""
    table = pd.DataFrame({"unit": list("AB"), "year": 2016, "value": 0.01, "visit": [4, 40]})
    keys = {"data.file": table, "model.drift": 0.01, "model.sigma": 0.01, "model.outliers": 0.2}
    fleet = worn_fleet(**keys, **{"costs.inspection": "visit", "costs.preventive": 1, "costs.corrective": 5})
    free, funded = fleet.forecast(10), fleet.funded(10, 1).forecast(0)
    assert (free.inspections.mean, free.cost.mean) == approx((6 / 0.8, 3 * 44 / 0.8))
    assert (funded.inspections.mean, funded.cost.mean) == approx((2 * 10 / 3 / 0.8, 10 / 3 * 44 / 0.8), rel=0.01)


def test_funding_is_told_in_whole_units_and_with_one_warning():
    found = objects.funding(worn_fleet().funding(np.array([5.0, 20, 40, 60]), 10))
    words = " ".join(" ".join(text.forecasts.by_budget(found, "USD")).split())
    assert "money at risk a year" in words
    assert "starts with 123,000 USD for the units that have failed already" in words
    [warning] = found["warnings"]
    assert "whole budget of 5: A, E, B, C, D. Their number is 2 at 20, and 1 at 40." in warning
    years = [year for own in found["budgets"] for year in own["periods"]]
    assert all(year[key][end] % 1 == 0 for year in years for key in ("failures", "backlog") for end in ("low", "high"))
    assert text.forecasts.with_interval({"mean": 0.113, "low": 0, "high": 0}) == "0.113 (usually 0)"


def test_a_work_list_says_what_its_money_at_risk_is_for():
    work = worn_fleet().decisions(np.empty(0), 7, None)
    words = "\n".join(text.decisions(objects.decisions(work, np.empty(0))))
    assert "money at risk is its risk times" in words
    assert "123,000" in words
    assert "age" not in words
    sheet = pd.read_excel(io.BytesIO(workbook.as_workbook(work)), engine="calamine")
    assert {"money at risk within 7 years", "due", "read at"} <= set(sheet)
