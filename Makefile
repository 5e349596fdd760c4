PYTHON ?= python3
TORCH = torch==2.13.0
# Older libraries call what their own, newer dependencies have since deprecated.
OLD = -W ignore::DeprecationWarning
BOTH = -n 2 --dist loadfile
QUICK = -m "not slow"
# cflib needs a newer NumPy than the core does, so its lowest versions are tested apart.
DRONES = tests/env/crazyflie
# Without cached bytecode, every process that a test starts would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run lint docs test test-lowest test-sb3 test-tutorials test-all test-lowest-all test-trainers

run: .venv/installed
	.venv/bin/magk run

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/lint-imports --no-cache --no-logo
	.venv-dev/bin/mypy
	.venv-dev/bin/mypy --package scripts.benchmark

docs: .venv-dev/installed
	.venv-dev/bin/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build

test: .venv-dev/installed
	.venv-dev/bin/pytest $(BOTH) $(QUICK)

# The kernels use Numba's private API, so they above all must run on its oldest release.
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest $(BOTH) $(QUICK) $(OLD) --ignore $(DRONES) tests/env tests/safety

test-sb3: .venv-dev/installed
	.venv-dev/bin/pytest tests/trainers/test_sb3.py

test-tutorials: .venv-dev/installed
	.venv-dev/bin/pytest tests/test_tutorials.py

test-all: .venv-dev/installed
	.venv-dev/bin/pytest $(BOTH)
	$(MAKE) docs test-lowest-all test-trainers
	.venv-dev/bin/python scripts/remove_checks.py

test-lowest-all: .venv-lowest-all/installed .venv-lowest-crazyflie/installed
	.venv-lowest-all/bin/pytest $(BOTH) $(OLD) --ignore $(DRONES)
	.venv-lowest-crazyflie/bin/pytest $(OLD) $(DRONES)

test-trainers: test-sb3 .venv-rllib/installed .venv-benchmarl/installed
	.venv-rllib/bin/pytest tests/trainers $(addprefix --ignore tests/trainers/test_,sb3.py benchmarl.py)
	.venv-benchmarl/bin/pytest tests/trainers/test_benchmarl.py

.venv/installed .venv-lowest/installed .venv-lowest-all/installed: PACKAGES = -e .
.venv-dev/installed: PACKAGES = -e ".[dev]"
.venv-lowest/installed: LOWEST = core city test
.venv-lowest-all/installed: LOWEST = core city cluster docs jsbsim learn test dev
.venv-lowest-crazyflie/installed: LOWEST = crazyflie
.venv-lowest-crazyflie/installed: PACKAGES = -e ".[test]"
# AgileRL and BenchMARL need different releases of tensordict. AgileRL imports peft undeclared.
.venv-rllib/installed: PACKAGES = -e ".[test]" $(TORCH) "ray[rllib]==2.61.0" agilerl==2.58.0 \
	peft supersuit==3.11.0
.venv-benchmarl/installed: PACKAGES = -e ".[test]" $(TORCH) benchmarl==1.5.2

%/installed: pyproject.toml Makefile
	$(PYTHON) -m venv $*
	$(PYTHON) scripts/lowest.py $(LOWEST) > $*/lowest.txt
	$*/bin/pip install $(PACKAGES) -r $*/lowest.txt
	touch $@
