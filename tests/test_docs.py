"""The examples in the manual and in the docstrings run, in a folder that holds the ready studies and their data."""

import ast
import doctest
import importlib
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT
from trust.surface import RESULTS
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.workflow.study import KEYS

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
EXTENDING = ROOT / "docs/extending.md"
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("degbayes/**/*.py"))
    if ">>> " in path.read_text()
]


def blocks(language, holding="", pages=PAGES):
    fenced = ((page, code) for page in pages for code in re.findall(f"(?s)```{language}\n(.*?)```", page.read_text()))
    return [pytest.param(code, id=page.stem) for page, code in fenced if holding in code]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text().lower())
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("data", "models"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def succeeds(command):
    """The page of a plan has tests of its own."""
    command += " --no-report" * command.startswith("plan ")
    result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def words_and_numbers(text):
    """Digits in a unit's name or a date count as words. Spacing and a table's rules follow the numbers' widths."""
    number = r"(?<![\w-])\d+(?:,\d{3})*(?:\.\d+)?(?![\w-])"
    words = [word for word in re.sub(number, "#", text).split() if word.strip("-")]
    return words, [float(found.replace(",", "")) for found in re.findall(number, text)]


@pytest.mark.parametrize("code", blocks("python", pages=[page for page in PAGES if page != EXTENDING]))
def test_python_examples_run(code, folder, capsys):
    exec(code, {})
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("code", blocks("python", pages=[EXTENDING]))
@pytest.mark.thorough
def test_extensions_pass_their_own_tests(code, folder):
    """Each has an interpreter to itself, so that what it registers reaches no other test."""
    ran = subprocess.run([sys.executable, "-W", "error::RuntimeWarning", "-c", code], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert re.search(r"\d", ran.stdout)


@pytest.mark.filterwarnings("ignore:Birnbaum")
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstring_examples_run(module, folder):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(importlib.import_module(module), globs={}):
        runner.run(example, out=pytest.fail)
    assert runner.tries > 0


@pytest.mark.parametrize("name", [name for name in db.__all__ if name != "plot"])
def test_every_public_name_has_a_full_docstring(name):
    public = getattr(db, name)
    sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(public.__doc__ or ""))
    text = dict(zip(sections[1::2], sections[2::2], strict=True))
    assert sections[0].strip()
    assert ">>> " in text.get("Examples", "")
    assert "Returns" in text or not inspect.isfunction(public)
    if public not in (*RESULTS, db.DegbayesError):
        assert "Parameters" in text or not inspect.signature(public).parameters


@pytest.mark.parametrize("code", blocks("sh", "degbayes "))
def test_command_examples_run(code, folder):
    ready = "".join(study.read_text() for study in ROOT.glob("models/*.toml"))
    for command in re.findall("degbayes (.*)", code):
        if f"degbayes {command}\n" not in ready:  # The commands that those studies suggest have a test of their own.
            succeeds(command)


@pytest.mark.parametrize("code", blocks("toml"))
def test_study_examples_run(code, folder):
    Path("study.toml").write_text(code)
    succeeds("life study.toml" + " --threshold 99" * ("threshold" not in code))


@pytest.mark.parametrize("command", [command.name for command in app.registered_commands])
def test_each_commands_help_has_an_example_that_runs(command, folder):
    shown = CliRunner().invoke(app, [command, "--help"], env={"COLUMNS": "200", "NO_COLOR": "1"}).stdout
    succeeds(re.search(f"Example: degbayes ({command} .*)", shown)[1])


def test_the_readmes_sample_is_what_its_command_prints(folder):
    """To refresh the sample, run: python docs/refresh.py sample"""
    readme = (ROOT / "README.md").read_text()
    printed = succeeds(re.search("uv run degbayes (.*)", readme)[1])
    words, numbers = words_and_numbers(re.search(r"(?s)The rule:.*?\n(?=\nAdd --verbose)", printed)[0])
    shown_words, shown_numbers = words_and_numbers(re.search(r"(?s)```text\n(The rule:.*?)```", readme)[1])
    assert shown_words == words
    assert shown_numbers == pytest.approx(numbers, rel=0.03)


def test_the_warnings_page_quotes_what_the_package_says():
    trees = (ast.parse(path.read_text()) for path in ROOT.glob("degbayes/**/*.py"))
    said = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    cells = re.findall(r"(?m)^\| ([^|]*)\|", (ROOT / "docs/warnings.md").read_text())
    quotes = re.findall('"(.*?)"', "".join(cells))
    assert quotes
    assert [quote for quote in quotes if quote.lower() not in said.lower()] == []


def test_every_study_key_is_in_the_manual():
    words = set(re.findall(r"\w+", (ROOT / "docs/study.md").read_text() + (ROOT / "docs/policies.md").read_text()))
    assert {key for keys in KEYS.values() for key in keys} - words == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (target := page.parent / (file or page.name)).exists()
        assert not anchor or anchor in anchors(target)
