name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Provide OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - name: Test, lint and check the package
        if: runner.os == 'Linux'
        run: .ci/run
      - name: Check the manual's links to the web
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: python scripts/docs.py --links
      - name: Test
        if: runner.os != 'Linux'
        run: python scripts/test.py

  lowest-versions:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Test with the oldest dependencies that we allow
        run: python scripts/test.py --lowest
