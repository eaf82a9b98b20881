import base64
import json
import re
import shlex
from html import unescape
from xml.etree import ElementTree

import pytest
from support import ROOT, fleet
from typer.testing import CliRunner

from degbayes.cli import app
from degbayes.report.terminal import further_notes

STUDIES = {
    "gyro": ["Replace each unit at age", "What it saves", "Do its intervals hold?", "Cost against age"],
    "repeated-failures": ["Repair a unit's first", "Does it match the failures?", "Work list"],
    "inspection": ["No data were given", "Availability", "How often a unit is up"],
}


def pictures(page):
    found = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    return [ElementTree.fromstring(base64.b64decode(each)) for each in found]


@pytest.mark.parametrize("name", STUDIES)
def test_a_page_stands_alone(page_of, name):
    page = page_of(f"models/{name}.toml").read_text()
    assert [words for words in STUDIES[name] if words not in unescape(page)] == []
    assert (ROOT / f"models/{name}.toml").read_text() in unescape(page)
    assert "could not be drawn" not in page
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r"(?s)<script.*?</script>|<[^>]*>", "", page))
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert all(f'id="{anchor}"' in page for anchor in re.findall(r'href="#(\w+)"', page))
    assert len(pictures(page)) > 3


def test_the_pages_command_gives_its_figures_and_it_holds_every_message(page_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleet("gamma").rename(columns={"value": "Wear"}).to_csv("two words.csv", index=False, sep=";")
    flags = "--process gamma --drift 0.5..2 --threshold 90 --preventive 1 --corrective 5 --seed 7"
    page = unescape(page_of(f"'two words.csv' {flags}").read_text())
    command = shlex.split(re.search(r"<pre>degbayes (.*?)</pre>", page)[1])
    again = json.loads(CliRunner().invoke(app, [*command, "--json", "--no-report"]).stdout)
    assert again["warnings"] and again["notes"]
    assert all(said in page for said in (again["optimize"]["rule"], *again["warnings"], *further_notes(again)))
    assert 'Column "Wear" was taken as the value.' in set(again["notes"]) - set(further_notes(again))
