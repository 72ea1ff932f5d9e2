name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install ".[test]"
      - run: ruff check .
      - run: ruff format --check .
      - run: mypy
      - run: mypy --platform win32
      - run: lint-imports

  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install .
      - name: Run the manual's commands from a plain install
        run: python .ci/manual.py
      - run: python -m pip install ".[test]"
      # Many tests write and read their own files in the default encoding. The later steps keep the system's.
      - run: python -m pytest
        env:
          PYTHONUTF8: "1"
      - run: python -m pytest -m slow tests/windows
      - name: Fit the first example, away from the checkout
        run: assess fit examples/north-sea-cod -o "þorskur á"
        working-directory: ${{ runner.temp }}
