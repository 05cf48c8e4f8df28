site_name: chemkin-pymc
site_dir: build/site
strict: true
use_directory_urls: false # so that the pages open from a folder
hooks: [scripts/site.py]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site.py:ExamplesAsCode]
            docstring_options: { returns_multiple_items: false }
            docstring_section_style: list
            heading_level: 3
            members: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Contents: index.md
      - Tutorial: tutorial.md
      - models/README.md
      - Notebooks:
          - notebooks/1-quick-start.md
          - notebooks/2-api-synthesis.md
          - notebooks/3-swapping-priors.md
          - notebooks/4-comparing-schemes.md
          - notebooks/5-plain-pymc.md
          - notebooks/6-campaign.md
  - How to:
      - how-to/cautions.md
      - how-to/priors.md
      - how-to/stability.md
      - how-to/area-percent.md
      - how-to/next-experiment.md
      - how-to/model-checking.md
      - how-to/convergence.md
      - how-to/samplers.md
      - how-to/sbml-and-petab.md
      - how-to/extending.md
  - Reference:
      - reference/commands.md
      - reference/study-format.md
      - reference/data-files.md
      - reference/init.md
      - reference/statistics.md
      - reference/reactors.md
      - reference/design-space.md
      - reference/report.md
      - reference/explorer.md
      - reference/python.md
      - reference/api.md
      - reference/saved-fits.md
      - reference/limits.md
      - reference/glossary.md
  - Evidence:
      - evidence/validation.md
      - evidence/calibration.md
      - evidence/campaigns.md
      - evidence/interchange.md
      - evidence/performance.md
  - Method and internals:
      - internals/paper.md
      - internals/method.md
      - internals/prediction.md
      - internals/experiments.md
      - internals/solver.md
      - internals/architecture.md
