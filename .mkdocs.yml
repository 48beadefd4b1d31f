site_name: metaframe
site_description: Meta-analysis that stays honest when studies are few, small or have rare events
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [docs/render_vignettes.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, fenced_code, toc]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Overview: index.md
  - Start here:
      - Getting started: vignettes/01_getting_started.md
      - Choosing a method: choosing.md
      - Cochrane reviews: reviews.md
      - From R, RevMan and Stata: from-r.md
  - Data in:
      - Files: files.md
      - Left sides: left-sides.md
      - Formulas: formulas.md
  - Results out:
      - Fits: results.md
      - Figures: figures.md
      - Reports and exports: reports.md
      - The command: command.md
      - Simulation and many outcomes: simulation.md
  - Methods:
      - Two to five studies: methods/few-studies.md
      - Wald and Hartung–Knapp: methods/inverse-variance.md
      - Exact sign tests: methods/sign-tests.md
      - Permutation tests: methods/permutation.md
      - Mixed models for counts: methods/glmm.md
      - Rare events: methods/rare-events.md
      - Dependent effects: methods/dependent-effects.md
      - Participant data: methods/participant-data.md
      - Meta-regression: methods/meta-regression.md
      - Ordered effects: methods/ordered-effects.md
      - Interval nulls: methods/interval-nulls.md
      - Subgroups and diagnostics: methods/diagnostics.md
  - Vignettes:
      - Exact sign tests: vignettes/02_exact_sign_tests.md
      - Ordered effects: vignettes/03_ordered_effects.md
      - Rare events: vignettes/04_rare_events.md
      - Interval tests: vignettes/05_interval_tests.md
      - Participant data: vignettes/06_participant_data.md
      - 172 Cochrane reviews: vignettes/07_cochrane_reviews.md
  - Reference:
      - API: api.md
      - Validation: validation.md
      - Performance: performance.md
      - Limits: limits.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md
