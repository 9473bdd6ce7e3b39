name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }} ${{ matrix.pin }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.15"]
        exclude:
          - { os: ubuntu-latest, python: "3.11" } # The job above runs it.
        include:
          # The oldest NumPy, whose default integer has 32 bits on Windows.
          - { os: windows-latest, python: "3.11", pin: numpy==1.26.* }
    env:
      PYTHONUTF8: "1" # The tests read and write text in the default encoding.
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[test]" ${{ matrix.pin }}
      - run: python -m pytest
