"""The page in Chromium. Without one these are skipped, except in CI."""

import base64
import os
import re
import shutil
from html import unescape

import numpy as np
import pytest
from pytest import approx
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from support import levels, table

import degbayes as db

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not ((CHROMIUM and DRIVER) or os.environ.get("CI")), reason="Chromium is missing.")
HOSTILE = "</script><img src=x onerror=document.title=1> $\\frac{$ &amp;"
UNITS = 1000


@pytest.fixture(scope="module")
def page(page_of, tmp_path_factory):
    frame, file = table([2, 5], levels("gamma", [2, 5], np.ones(UNITS))), tmp_path_factory.mktemp("data") / "many.csv"
    frame.loc[frame["unit"] == "u7", ["unit", "value"]] = [[HOSTILE, 4.0], [HOSTILE, 11.9]]
    frame.rename(columns={"value": "Wear <i>$x^$"}).to_csv(file, index=False)
    model = "--process gamma --drift 1 --sigma 0.5 --origin 0 --threshold 12"
    return page_of(f"{file} {model} --preventive 1 --corrective 5 --set 'labels.money=<u>$$'")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for flag in [*quiet.split(), *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.fixture
def opened(browser, page):
    browser.get(page.as_uri())
    return browser


def column(browser, number):
    script = f"return [...document.querySelectorAll('#units td:nth-child({number})')].map(cell => cell.textContent)"
    return browser.execute_script(script)


def test_it_loads_with_no_error_and_no_request(opened):
    assert opened.get_log("browser") == []
    assert opened.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert opened.execute_script("return [...document.images].every(image => image.naturalWidth > 0)")
    assert opened.find_element(By.TAG_NAME, "h1").text.startswith("Replace each unit at age")


def test_users_text_stays_text(opened):
    assert column(opened, 2)[0] == HOSTILE
    assert opened.title == "Maintenance plan: many"
    assert not opened.find_elements(By.CSS_SELECTOR, "i, u, img[src=x]")
    sources = opened.execute_script("return [...document.images].map(image => image.src)")
    drawn = "".join(base64.b64decode(source.partition(",")[2]).decode() for source in sources)
    assert "<i>" not in drawn
    assert "Wear <i>$x^$" in unescape(drawn)


def test_the_whole_work_list_sorts_and_filters_with_few_rows_drawn(opened):
    assert column(opened, 1) == [str(rank) for rank in range(1, 26)]
    opened.find_element(By.XPATH, "//button[.='Rank']").click()
    assert column(opened, 1)[:2] == [str(UNITS), str(UNITS - 1)]
    opened.find_element(By.XPATH, "//button[.='Unit']").click()
    assert column(opened, 2)[1:13] == [f"u{k}" for k in range(13) if k != 7]
    opened.find_element(By.ID, "more").click()
    assert len(column(opened, 1)) == 100
    opened.find_element(By.ID, "find").send_keys("U99")
    assert column(opened, 2) == ["u99", *(f"u99{k}" for k in range(10))]


def test_it_fits_a_phone(opened):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    opened.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = opened.execute_script("return document.documentElement.scrollWidth")
    cards_end = opened.execute_script("return document.querySelector('.cards').getBoundingClientRect().bottom")
    opened.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width == 360
    assert cards_end < 740


def test_it_prints_on_a_few_pages(opened):
    printed = base64.b64decode(opened.print_page())
    assert 2 <= printed.count(b"/Type /Page\n") <= 8


WALLS = db.System(db.Gamma(drift=1, sigma=0.5), threshold=8, origin=20)
FLEET = table([2, 5], 20 - levels("gamma", [2, 5], np.geomspace(0.5, 2, 12)))


@pytest.fixture(scope="module")
def inspected(page_of, tmp_path_factory):
    FLEET.to_csv(file := tmp_path_factory.mktemp("data") / "walls.csv", index=False)
    model = "--process gamma --drift 1 --sigma 0.5 --origin 20 --threshold 8 --policy periodic --interval 2 --limit 11"
    return page_of(f"{file} {model} --inspection 1 --preventive 20 --corrective 100 --within 2")


@pytest.fixture
def what_if(browser, inspected):
    browser.get(inspected.as_uri())

    def shown(name, typed=None):
        element = browser.find_element(By.ID, f"if-{name}")
        if typed is not None:
            element.send_keys(Keys.CONTROL, "a", Keys.NULL, Keys.DELETE, typed)
        return element.text

    return shown


def test_what_if_agrees_with_evaluate_and_decide_by_keyboard_alone(browser, what_if):
    assert (what_if("change"), browser.get_log("browser")) == ("the same", [])
    browser.find_element(By.ID, "if-inspection").send_keys("")
    ActionChains(browser).send_keys(
        Keys.TAB, "30", Keys.TAB, "400", Keys.TAB, Keys.TAB, "3", Keys.TAB, "13.5"
    ).perform()
    rule, costs = db.PeriodicPolicy(3, 13.5), db.Costs(inspection=1, preventive=30, corrective=400)
    assert float(what_if("cost")) == approx(db.evaluate(WALLS, rule, costs).cost_rate.mean, rel=0.02)
    work = db.decide(WALLS, FLEET, rule)
    due = re.search(r"Replace \d+ now: ([^.]*)", what_if("due"))[1].split(", ")
    assert set(due) == set(work.loc[work["action"] == "replace", "unit"])


def test_what_if_finds_the_cheapest_rule(browser, what_if):
    what_if("corrective", "2000")
    browser.find_element(By.ID, "if-take").send_keys(Keys.ENTER)
    best = db.optimize(WALLS, db.PeriodicPolicy(), db.Costs(inspection=1, preventive=20, corrective=2000))
    assert float(what_if("cost")) == approx(best.cost_rate.mean, rel=0.03)
    browser.find_element(By.ID, "if-reset").send_keys(Keys.ENTER)
    assert (what_if("change"), browser.find_element(By.ID, "if-corrective").get_property("value")) == (
        "the same",
        "100",
    )


@pytest.mark.parametrize(
    ("field", "typed", "note", "has_figures"),
    [
        ("corrective", "-5", "cannot be negative", False),
        ("corrective", "lots", "Type a number", False),
        ("corrective", "1,500", "comma", False),
        ("setting-0", "0", "above 0", False),
        ("setting-0", "900", "off the grid, which runs from", False),
        ("setting-0", "2.1", "for the nearest, 2.", True),
    ],
)
def test_what_if_answers_odd_values_in_place(what_if, field, typed, note, has_figures):
    what_if(field, typed)
    assert note in what_if(f"{field}-note")
    assert (what_if("cost") != "–") == has_figures


def test_what_if_fits_a_phone_and_prints_its_values(browser, what_if):
    what_if("corrective", "777")
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed = [browser.find_element(By.ID, f"if-{name}").is_displayed() for name in ("corrective", "cost", "reset")]
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert (width, printed) == (360, [True, True, False])
