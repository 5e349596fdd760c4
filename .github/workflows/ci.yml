name: CI

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.event_name }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  make:
    name: make ${{ matrix.target }}
    strategy:
      fail-fast: false
      matrix:
        # A change gets what .ci/run runs. The weekly run, or one on demand, gets everything.
        target: >-
          ${{ fromJSON((github.event_name == 'push' || github.event_name == 'pull_request')
          && '["lint", "test", "test-lowest", "test-sb3", "test-tutorials", "docs"]'
          || '["test-all"]') }}
    timeout-minutes: ${{ matrix.target == 'test-all' && 120 || 25 }}
    runs-on: ubuntu-24.04
    # Debian packages Chromium with its driver, and Numba's lowest release needs Python 3.11.
    container:
      image: python:3.11-bookworm
      options: --init --shm-size=2g
    env:
      # PyPI's torch brings gigabytes of CUDA. Pip ranks this index's +cpu build above it.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Install the browser
        if: matrix.target == 'test' || matrix.target == 'test-all'
        run: apt-get update -qq && apt-get install -y -qq chromium chromium-driver
      - run: make ${{ matrix.target }}
