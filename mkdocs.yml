site_name: degbayes
site_description: From inspection data to maintenance decisions, with the uncertainty carried through
strict: true
use_directory_urls: false  # The built pages then open from disk too.
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  refresh.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [manual.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - wear.md
      - failures.md
      - modes.md
      - repairable.md
      - repairs.md
      - survey.md
      - assets.md
      - sensors.md
      - accelerated.md
      - grades.md
      - shocks.md
      - money.md
      - schedule.md
      - routine.md
      - pymc.md
  - Topics:
      - data.md
      - models.md
      - policies.md
      - plan.md
      - warnings.md
  - Methods and evidence:
      - methods.md
      - validation.md
      - performance.md
  - Reference:
      - study.md
      - commands.md
      - python.md
      - reference.md
  - Development:
      - architecture.md
      - extending.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
