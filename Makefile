PYTHON ?= python3
TORCH = torch==2.13.0
# Older libraries call what their own, newer dependencies have since deprecated.
OLD = -W ignore::DeprecationWarning
BOTH = -n 2 --dist loadfile
CORE = batch cache city dubins_degenerate environment files flying formats gatekeeper geometry \
	gym_spec interrupts leader links maps missions obstacles own_code pictures storage teams toolkit \
	torch tube weather wind

.PHONY: run test test-lowest test-trainers lint

run: .venv/installed
	.venv/bin/magk run

test: .venv-dev/installed
	.venv-dev/bin/pytest $(BOTH)

test-lowest: .venv-lowest/installed .venv-lowest-crazyflie/installed
	.venv-lowest/bin/pytest $(BOTH) $(OLD) $(CORE:%=tests/test_%.py) tests/baselines tests/bench
	.venv-lowest-crazyflie/bin/pytest $(OLD) tests/test_crazyflie.py tests/test_radio.py

test-trainers: .venv-dev/installed .venv-rllib/installed .venv-benchmarl/installed
	.venv-dev/bin/pytest tests/trainers/test_sb3.py
	.venv-rllib/bin/pytest tests/trainers $(addprefix --ignore tests/trainers/test_,sb3.py benchmarl.py)
	.venv-benchmarl/bin/pytest tests/trainers/test_benchmarl.py

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

.venv/installed: PACKAGES = -e .
.venv-dev/installed: PACKAGES = -e ".[dev]"
# cflib needs a newer NumPy than the core does, so its extra is pinned apart.
.venv-lowest/installed: LOWEST = core city cluster learn test dev
.venv-lowest/installed: PACKAGES = -e .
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
