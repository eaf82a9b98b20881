"""The manual's examples run, in a folder that holds the ready studies and their data."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT
from typer.testing import CliRunner

from degbayes.cli import app
from degbayes.workflow.study import KEYS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language, holding=""):
    found = (
        (page.stem, code) for page in PAGES for code in re.findall(f"(?s)```{language}\n(.*?)```", page.read_text())
    )
    return [pytest.param(code, id=name) for name, code in found if holding in code]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)


def succeeds(command):
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, folder, capsys):
    exec(code, {})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("code", blocks("sh", "degbayes "))
def test_command_examples_run(code, folder):
    for command in re.findall("degbayes (.*)", code):
        succeeds(command)


@pytest.mark.parametrize("code", blocks("toml"))
def test_study_examples_run(code, folder):
    Path("study.toml").write_text(code)
    succeeds("life study.toml" + " --threshold 99" * ("threshold" not in code))


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_each_commands_help_has_an_example_that_runs(command, folder):
    shown = CliRunner().invoke(app, [command, "--help"], env={"COLUMNS": "200", "NO_COLOR": "1"}).stdout
    succeeds(re.search(f"Example: degbayes ({command} .*)", shown)[1])


def test_every_study_key_is_in_the_manual():
    words = set(re.findall(r"\w+", (ROOT / "docs/study.md").read_text() + (ROOT / "docs/policies.md").read_text()))
    assert {key for keys in KEYS.values() for key in keys} - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (target := page.parent / (file or page.name)).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()
