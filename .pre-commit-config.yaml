# The tools come from the active environment, so they are the ones that .ci/run uses, and no hook
# needs the internet: pip install -e ".[lint]" && pre-commit install
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(fastmucogarch/|kernels/|pyproject\.toml$)
        pass_filenames: false
      - id: import-contracts
        name: import contracts
        entry: lint-imports
        language: system
        files: ^(fastmucogarch/|kernels/|pyproject\.toml$)
        pass_filenames: false
