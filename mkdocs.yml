site_name: fastmucogarch
theme: readthedocs
strict: true
nav:
  - Start: index.md
  - The engine:
      - The paper's model: model.md
      - Simulating: simulating.md
      - GMM: fitting.md
      - QML and indirect inference: estimators.md
      - Studies and clusters: studies.md
      - Beside the paper: paper.md
  - Market prices:
      - Tutorial: tutorial.md
      - Files: files.md
      - Prices: prices.md
      - The screen: screen.md
      - The component model: components.md
      - Forecasting: forecasting.md
      - Risk: risk.md
      - A nightly job: nightly.md
      - Diagnostics: diagnostics.md
      - Backtesting: backtesting.md
      - Portfolios: portfolios.md
      - Comparisons: comparisons.md
  - Reference:
      - Choosing a model: choosing.md
      - Performance: performance.md
      - Glossary: glossary.md
      - API: api.md
      - Architecture: architecture.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # A static reader does not see the options that `shows_options` adds to a signature.
            docstring_options: {warn_unknown_params: false}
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
