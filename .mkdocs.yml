site_name: metaframe
site_description: Meta-analysis that stays honest when studies are few, small or have rare events
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [docs/render_examples.py]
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
  - Guides:
      - A handful of trials: guides/trials.md
      - Rare events: guides/rare-events.md
      - A prevalence: guides/prevalence.md
      - Several effects per study: guides/several-effects.md
      - Participant data: guides/participants.md
      - A network: guides/network.md
      - A diagnostic test: guides/diagnostic-test.md
      - Dose–response: guides/dose-response.md
      - A Cochrane review: guides/cochrane-review.md
      - Choosing a method: choosing.md
      - From R, RevMan and Stata: from-r.md
  - Data in:
      - Files: files.md
      - Left sides: left-sides.md
      - What papers report: extraction.md
      - Formulas: formulas.md
      - Cochrane reviews: reviews.md
  - Results out:
      - Fits: results.md
      - Figures: figures.md
      - Reports and exports: reports.md
      - The command: command.md
      - Simulation and many outcomes: simulation.md
  - Methods:
      - Informed intervals: methods/informed.md
      - Exact intervals: methods/few-studies.md
      - Wald and Hartung–Knapp: methods/inverse-variance.md
      - Exact sign tests: methods/sign-tests.md
      - Permutation tests: methods/permutation.md
      - Mixed models for counts: methods/glmm.md
      - Exact intervals from counts: methods/rare-events.md
      - Meta-regression: methods/meta-regression.md
      - Dependent effects: methods/dependent-effects.md
      - Participant data: methods/participant-data.md
      - Events and interactions: methods/participant-events.md
      - Gaps, clusters and published results: methods/participant-gaps.md
      - Networks: methods/networks.md
      - Test accuracy: methods/accuracy.md
      - Curves: methods/curves.md
      - Selective publication: methods/selection.md
      - Subgroups and diagnostics: methods/diagnostics.md
      - Ordered effects: methods/ordered-effects.md
      - Interval nulls: methods/interval-nulls.md
  - Vignettes:
      - Getting started: vignettes/01_getting_started.md
      - Two trials: vignettes/08_two_trials.md
      - From a sheet to a manuscript: vignettes/09_sheet_to_manuscript.md
      - Who benefits: vignettes/10_who_benefits.md
      - A network: vignettes/11_a_network.md
      - Test accuracy: vignettes/12_test_accuracy.md
      - 172 Cochrane reviews: vignettes/07_cochrane_reviews.md
  - The four papers:
      - Exact sign tests: vignettes/02_exact_sign_tests.md
      - Ordered effects: vignettes/03_ordered_effects.md
      - Rare events: vignettes/04_rare_events.md
      - Interval tests: vignettes/05_interval_tests.md
      - Participant data: vignettes/06_participant_data.md
  - Reference:
      - Strategies: strategies.md
      - API: api.md
      - Validation: validation.md
      - Performance: performance.md
      - Limits: limits.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md
