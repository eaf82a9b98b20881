"""Where there are assets, every work list leads with them."""

import io
import re

import matplotlib.pyplot as plt
import pandas as pd

import degbayes as db
from degbayes.report import text, workbook

TABLE = pd.DataFrame({"line": ["B", "B", "=<i>A", "=<i>A"], "cml": [1, 2, 1, 2], "time": 10, "value": [2, 3, 7, 8]})
KEYS = {"process": "gamma", "drift": 0.5, "sigma": 0.45, "origin": 0, "threshold": 12, "preventive": 1, "corrective": 6}


def test_assets_lead_in_the_terminal_the_page_and_the_workbook():
    plan = db.plan(TABLE, asset="line", **KEYS, policy=db.AgePolicy(age=14), within=6, capacity=1)
    page, lines = plan.html(), "\n".join(text.plan(plan.result))
    plt.close("all")
    assert re.search(r"asset +risk +locations +governing.*\n.*\n +=<i>A +\S+ +2 +=<i>A / 2 .*scheduled", lines)
    assert lines.index("governing") < lines.index("B / 1")
    assert page.index('id="asset-units"') < page.index('id="units"')
    assert "Of 2 assets in service" in page
    assert "<i>A" not in page
    assert "could not be drawn" not in page
    sheets = pd.read_excel(io.BytesIO(workbook.as_workbook(plan.worklist)), sheet_name=None, engine="calamine")
    assert list(sheets) == ["Assets", "Locations", "Asset details", "Details"]
    assert sheets["Assets"][["asset", "governing"]].to_numpy().tolist() == [["=<i>A", "=<i>A / 2"], ["B", "B / 2"]]
    assert sheets["Locations"]["scheduled"].tolist() == [True, True, False, False]
