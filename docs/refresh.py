"""Make the manual's pictures and the README's sample output again. Usage: refresh.py [NAME ...]

A name is that of a picture in docs/images, or "sample". With none, all are made. "report" needs Chromium.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
from PIL import Image
from selenium import webdriver

import degbayes as db

ROOT = Path(__file__).resolve().parent.parent
CALLOUTS = ("h1", ".lead", ".cards", "header > p:has(b)", "header > p.small", "nav", "#units")
"""The parts of the report that plan.md explains, in the order of its table."""

MARK = """
document.body.style.paddingLeft = '44px';
arguments[0].forEach((selector, index) => {
  const box = document.querySelector(selector).getBoundingClientRect(), mark = document.createElement('div');
  mark.textContent = index + 1;
  mark.style = `position: absolute; left: 12px; top: ${box.top + Math.min(box.height, 44) / 2 - 15}px; width: 30px;
    border-radius: 50%; background: #222; color: white; font: bold 17px/30px sans-serif; text-align: center`;
  document.body.append(mark);
});
"""


@cache
def plan(name, **keys):
    return db.plan(f"models/{name}.toml", **keys)


def fit(name):
    study = db.load_study(f"models/{name}.toml")
    stated = tomllib.loads(Path(f"models/{name}.toml").read_text()).get("system", {})
    return db.fit(study.model, study.readings(), **stated)


def beside_data(name):
    found = fit(name)
    return found.system(), found.data


def culverts():
    return plan("culverts", as_of=2025, funding=(100_000, 200_000, 400_000))


def own_model():
    example = {}
    exec(re.search("(?s)```python\n(.*?)```", Path("docs/pymc.md").read_text())[1], example)
    return db.plot.unit(example["system"], example["data"], "7")


def shocks():
    study = db.load_study("models/wear-and-shocks.toml")
    return db.plot.policy(study.model.system(threshold=99), study.policy, study.costs)


PICTURES = {
    "tutorial": lambda: db.plot.unit(plan("pumps").system, plan("pumps").fit.data, "SIM-041"),
    "routine": lambda: db.plot.risks(plan("pumps").worklist, most=8),
    "wear": lambda: db.plot.readings(plan("gyro").fit.data, plan("gyro").system),
    "failures": lambda: db.plot.probability(*beside_data("bearings")),
    "modes": lambda: db.plot.hazard(fit("failure-modes").system()),
    "repairable": lambda: db.plot.cumulative_failures(*beside_data("overhaul")),
    "repairs": lambda: db.plot.parameter(fit("maintained-fleet"), "repair.factor"),
    "survey": lambda: db.plot.groups(plan("survey", asset="Circuit", within=1825, policy="failure").fit),
    "assets": lambda: db.plot.risks(plan("survey", asset="Circuit", within=1825, policy="failure").worklist, most=8),
    "sensors": lambda: db.plot.signals(db.load_study("models/sensors.toml").readings()),
    "accelerated": lambda: db.plot.reliability(fit("accelerated").system()),
    "grades": lambda: db.plot.grades(culverts().system),
    "money": lambda: db.plot.funding(culverts().funding),
    "schedule": lambda: db.plot.schedule(plan("shutdowns").schedule),
    "shocks": shocks,
    "pymc": own_model,
}


def keep(name, png):
    """A palette makes the file about a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(f"docs/images/{name}.png", optimize=True)


def picture(name):
    PICTURES[name]().figure.savefig(png := io.BytesIO(), dpi=100)
    plt.close("all")
    keep(name, png.getvalue())


def report():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = "headless hide-scrollbars disable-gpu no-first-run disable-background-networking disable-component-update"
    for flag in [*quiet.split(), *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:
        (page := Path(folder, "report.html")).write_text(plan("pumps").html())
        browser.set_window_size(1200, 1400)
        browser.get(page.as_uri())
        for name, last in (("report", "nav"), ("report-annotated", "#units tbody tr:nth-child(4)")):
            if name != "report":
                browser.execute_script(MARK, CALLOUTS)
            box = browser.find_element("css selector", last).rect
            shot = Image.open(io.BytesIO(browser.get_screenshot_as_png()))
            shot.crop((0, 0, shot.width, box["y"] + box["height"] + 1)).save(png := io.BytesIO(), "png")
            keep(name, png.getvalue())


def sample():
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "degbayes", "plan", "models/pumps.toml", "--no-report", "-o", folder]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    shown = re.search(r"(?s)The rule:.*?\n(?=\nAdd --verbose)", printed)[0]
    readme = Path("README.md")
    readme.write_text(re.sub(r"(?s)(?<=```text\n)The rule:.*?(?=```)", lambda _: shown, readme.read_text()))


if __name__ == "__main__":
    os.chdir(ROOT)
    plt.switch_backend("agg")
    others = {"report": report, "sample": sample}
    for name in sys.argv[1:] or [*PICTURES, *others]:
        print(name, flush=True)
        others[name]() if name in others else picture(name)
