name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      # With micromamba on the path, the smoke workflow runs in the conda environment.
      - uses: mamba-org/setup-micromamba@v3
      - run: bash .ci/run --pinned
  versions:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        include:
          - { libraries: lowest, python: "3.11" }
          - { libraries: newest, python: "3.x" }
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
      - run: bash .ci/versions ${{ matrix.libraries }}
