"""What the package says of itself: its version, and what it needs."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, version

import pytest
from distributed import Client, LocalCluster
from support import ROOT
from typer.testing import CliRunner

import degbayes as db
from degbayes.cli import app
from degbayes.workflow import cluster
from degbayes.workflow.version import exact_version


def imported():
    for path in (ROOT / "degbayes").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_every_library_that_is_imported_is_declared():
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project, providers = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"], packages_distributions()
    declared = set(map(plain, [*project["dependencies"], *project["optional-dependencies"]["dask"]]))
    libraries = {name.partition(".")[0] for name in imported()} - {"degbayes", *sys.stdlib_module_names}
    assert {"numpy", "llvmlite", "arviz_stats"} <= libraries
    assert [name for name in libraries if declared.isdisjoint(map(plain, providers.get(name, ())))] == []


def test_there_is_one_version():
    assert version("degbayes") == db.__version__
    assert CliRunner().invoke(app, ["--version"]).stdout == f"degbayes {db.__version__}\n"


def test_the_exact_version_follows_the_code_but_not_its_place_or_line_endings(tmp_path):
    def of_the_copy():
        script = "from degbayes.workflow.version import exact_version; print(exact_version())"
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True).strip()

    shutil.copytree(ROOT / "degbayes", tmp_path / "degbayes", ignore=shutil.ignore_patterns("__pycache__"))
    source = (path := tmp_path / "degbayes/errors.py").read_text("utf-8")
    path.write_text(source, "utf-8", newline="\r\n")
    assert of_the_copy() == exact_version.__wrapped__()
    path.write_text(f"{source}CHANGED = True\n", "utf-8")
    assert of_the_copy() != exact_version.__wrapped__()


@pytest.mark.thorough
def test_a_worker_with_other_code_is_refused():
    def change():
        from degbayes.workflow import version

        version.exact_version = lambda: "0.2.0+other"

    def remove():
        sys.modules["degbayes.workflow.version"] = None

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as local, Client(local) as client:
        with cluster.connected(local.scheduler_address):
            pass
        for step, words in ((change, r"runs degbayes 0\.2\.0\+other"), (remove, "has an older degbayes, or none")):
            client.run(step)
            with pytest.raises(db.DegbayesError, match=words), cluster.connected(local.scheduler_address):
                pass
