site_name: deplife
site_description: Actuarial models for risks that are not independent
theme: {name: readthedocs, highlightjs: false}
markdown_extensions: [tables, fenced_code, {toc: {permalink: true}}]
exclude_docs: "*.py*"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_"]
            allow_inspection: false
            extensions: [docs/_examples.py]
            docstring_options: {warnings: false}
nav:
  - index.md
  - installing.md
  - Lives: [pensions.md, year-end.md, books.md, life.md, tables.md, life-fitting.md, experience.md, simulation.md]
  - Reserves:
      - reserving.md
      - reserving-triangles.md
      - chain-ladder.md
      - reserving-ranges.md
      - reserving-regression.md
      - reserving-effects.md
      - reserving-backtests.md
  - Risk and capital: [severity.md, distributions.md, risk.md, reinsurance.md, capital.md, dfa.md, dfa-studies.md]
  - Copulas: [copulas.md, copula-fitting.md, copula-vines.md]
  - Reference: [files.md, command-line.md, cluster.md, api.md, validation.md, performance.md, architecture.md]
