site_name: fastmucogarch
theme: readthedocs
strict: true
nav:
  - Start: index.md
  - The model: model.md
  - Simulating: simulating.md
  - Fitting your own prices: fitting.md
  - Files: files.md
  - Forecasting: forecasting.md
  - Choosing an estimator: estimators.md
  - Studies and clusters: studies.md
  - Beside the paper: paper.md
  - Performance: performance.md
  - API: api.md
  - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
