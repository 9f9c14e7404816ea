# The manual as a site: `make docs` builds it, and `make docs-serve` shows it.
site_name: distsim
site_description: Replications of stochastic simulations, run to a target precision

theme:
  name: material
  font: false  # the reader's own fonts, so that the site loads nothing from elsewhere
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [theme/manual.css]
hooks: [docs/theme/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      # Also split at dots and brackets, so that "run" finds "distsim.run(model)".
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - A first model: tutorial.md
      - roster-tutorial.md
  - How-to guides:
      - models.md
      - inputs.md
      - arrivals.md
      - validation.md
      - queues.md
      - engine.md
      - compiled.md
      - typed-models.md
      - precision.md
      - statistics.md
      - sweeps.md
      - decisions.md
      - optimisation.md
      - uncertain-inputs.md
      - steady-state.md
      - variance-reduction.md
      - quasi-monte-carlo.md
      - rare-events.md
      - results.md
      - reports.md
      - stores.md
      - clusters.md
      - data.md
  - Reference:
      - glossary.md
      - options.md
      - command-line.md
      - Python API:
          - api/studies.md
          - api/results.md
          - api/inputs.md
          - api/writing-models.md
          - api/models.md
          - api/events.md
          - api/stats.md
      - streams.md
      - formats.md
      - systems.md
  - Background:
      - checking.md
      - coverage.md
      - benchmarks.md
      - architecture.md
      - compiler.md
      - dynamic-compiler.md
