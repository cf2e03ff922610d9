site_name: lotwise
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/generate.py
exclude_docs: |
  generate.py
  illustrate.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Cookbook:
      - cookbook.md
      - cookbook/deterioration.md
      - cookbook/payments.md
      - cookbook/production.md
      - cookbook/stores.md
      - cookbook/horizons.md
  - Guides:
      - equations.md
      - formulations.md
      - auditing.md
      - batches.md
      - items.md
      - solvers.md
  - Reference:
      - problem-files.md
      - commands.md
      - results.md
      - python.md
  - The papers:
      - models/exponential-backlog.md
      - models/declining-horizon.md
      - models/ramp-weibull.md
      - models/ramp-weibull-backlog.md
      - models/power-demand.md
      - models/flexible-rate.md
      - errata.md
  - Inside:
      - method.md
      - performance.md
      - architecture.md
