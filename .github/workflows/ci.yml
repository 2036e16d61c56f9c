name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # With micromamba on the path, the smoke workflow runs in the conda environment.
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
