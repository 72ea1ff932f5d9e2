site_name: assess
strict: true
use_directory_urls: false # so that the site can be read from a folder
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
hooks: [docs/reference/generate.py]
exclude_docs: |
  *.py
  __pycache__
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Three jobs: [assess-a-stock.md, simulate-a-fishery.md, get-intervals.md]
  - start.md
  - choosing.md
  - Build a model: [draft.md, age-based.md, tutorial.md, random-effects.md, surveys.md, data-files.md, python.md]
  - Fit it: [estimation.md, diagnostics.md, report.md]
  - Give advice: [advice.md, futures.md, mse.md, year.md, export.md]
  - Other jobs: [precision.md, scenarios.md, studies.md, growth.md, r.md, cluster.md]
  - Coming from: [gadget.md, gadget3.md, sam.md, synthesis.md]
  - Reference: [stock-files.md, reference/keys.md, reference/commands.md, reference/python.md, results.md, model.md, glossary.md, bibliography.md]
  - Evidence: [agreement.md, accuracy.md, methods.md, growth-validation.md, paper-iv.md, paper-v.md, performance.md, architecture.md]
