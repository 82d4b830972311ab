name: CI
on:
  push:
    branches: [main]
  pull_request:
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
      - run: bash .ci/run
  lowest:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: bash scripts/test-lowest
  quickstart:
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 20
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash scripts/quickstart
      # The command also keeps its stages in files, which it maps, locks and deletes.
      - name: Train and translate with the command
        run: |
          export PATH="$PWD/.venv/bin:$PWD/.venv/Scripts:$PATH"
          torch-smt train -i torch_smt/sample/train.txt -o fr-en.pt
          echo "Où est le musée ?" | torch-smt translate -m fr-en.pt | grep "Where is the museum?"
