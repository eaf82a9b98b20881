"""MkDocs hooks. They list the public names, bring in files from outside docs/, and typeset formulas."""

import ast
import html
import json
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parent.parent
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)[^)]*\)")
FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')
SECTIONS = {
    "workflow": "Whole plans",
    "data": "Data",
    "model": "Models and fits",
    "inference": "Fitting and checking",
    "system": "Systems and processes",
    "prognosis": "Lives",
    "simulation.policies": "Policies",
    "simulation": "Costs and decisions",
    "": "Estimates and errors",
}
"""A public name is listed under the first of these packages that holds it."""

METHODS = {"Model": ["system"], "Plan": ["html", "save"]}
"""Public members of the classes that have no row in python.md's table of results."""

log = logging.getLogger("mkdocs.hooks")


def on_files(files, config):
    """Copy into the site whatever a page links to in the rest of the repository. A folder gets a list of its files."""
    linked = {name for page in files.documentation_pages() for name in OUTSIDE_LINK.findall(page.content_string)}
    copied = set()
    for path in {ROOT / name for name in linked}:
        if path.is_dir():
            held = sorted(file for file in path.iterdir() if file.is_file())
            listing = f"# {path.name}\n\n" + "".join(f"- [{file.name}]({Path(_copy(file)).name})\n" for file in held)
            files.append(File.generated(config, _copy(path), content=listing, inclusion=InclusionLevel.NOT_IN_NAV))
            copied.update(held)
        elif path.exists():  # MkDocs itself reports a link to a missing file.
            copied.add(path)
    for path in copied:
        files.append(File.generated(config, _copy(path), abs_src_path=str(path)))


def on_page_markdown(markdown, **_):
    markdown = OUTSIDE_LINK.sub(lambda link: f"]({_copy(ROOT / link[1])})", markdown)
    return markdown.replace("<!-- public names -->", _reference())


def on_page_content(content, page, **_):
    """Formulas become MathML, which a browser draws with no script and no network."""

    def typeset(formula):
        latex = html.unescape(formula[2])
        mathml = convert(latex, display="block" if formula[1] == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s: the formula %s has an unknown command.", page.file.src_uri, latex)
        return f'<{formula[1]} class="arithmatex">{mathml}</{formula[1]}>'

    return FORMULA.sub(typeset, content)


def _copy(path):
    """Its place in the site. Markdown from outside the manual is served as text."""
    ending = "/index.md" if path.is_dir() else ".txt" * (path.suffix == ".md")
    return f"repository/{path.relative_to(ROOT).as_posix()}{ending}"


def _members(name):
    """Only those that the manual promises. The rest are internal."""
    row = re.search(rf"(?m)^\| {name} \|[^|]*\|(.*)", (ROOT / "docs/python.md").read_text())
    return re.findall(r"`(\w+)", row[1]) if row else METHODS.get(name, [])


def _reference():
    entries = {title: [] for title in SECTIONS.values()}
    for line in ast.parse((ROOT / "degbayes/__init__.pyi").read_text()).body:
        if isinstance(line, ast.ImportFrom) and (name := line.names[0].name) != "plot":
            title = next(title for package, title in SECTIONS.items() if line.module.startswith(package))
            options = {"members": _members(name)}
            if line.module.endswith("graph.distributions"):  # Their parameters go to `dist`, and not to the class.
                options["docstring_options"] = {"warn_unknown_params": False}
            entries[title].append(f"::: degbayes.{line.module}.{name}\n    options: {json.dumps(options)}\n")
    return "\n".join(f"## {title}\n\n" + "\n".join(names) for title, names in entries.items())
