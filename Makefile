SHELL := bash
RUN := source scripts/env.sh &&
WORKERS := -n 2 --dist loadfile
TESTS :=

.PHONY: help environment setup peers demo check test test-arm coverage lint bench settings lock clean

help:  ## List these targets
	@grep -E '^[a-z-]+:.*##' Makefile | sed -E 's/:.*## /\t/' | expand -t 10

environment:
	@bash scripts/setup.sh

setup: environment  ## Make .venv, with ROS 2 and the messages, and compile the kernels
	@$(RUN) knee warm-up

peers:  ## The same, with the libraries that the benchmarks compare against
	@bash scripts/setup.sh peers
	@$(RUN) knee warm-up

demo: setup  ## Replay the demo bag through the three nodes, and write a bag and a report to out/
	@$(RUN) python scripts/demo.py

# The kernels compile once, on the core that mypy leaves free, and not in each of pytest's workers.
check: environment  ## Run the linters and the tests that are not marked slow
	@$(MAKE) --no-print-directory --jobs 2 lint setup
	$(RUN) python -m pytest $(WORKERS) $(TESTS) -m 'not slow' --durations 5

test: environment  ## Run the linters and all tests
	@$(MAKE) --no-print-directory --jobs 2 lint setup
	$(RUN) python -m pytest $(WORKERS) $(TESTS)

test-arm: environment  ## Run the kernels on an emulated aarch64, and compare the angles (needs qemu-user)
	$(RUN) bash scripts/test_arm.sh

coverage: setup  ## Run all tests, and write which lines they reach to out/coverage
	$(RUN) coverage erase && coverage run -m pytest $(WORKERS) $(TESTS)
	$(RUN) coverage combine --quiet && coverage report && coverage html

lint: environment  ## Lint and type-check the Python and the JavaScript
	$(RUN) ruff check . && ruff format --check . && python -m mypy
	bash scripts/lint_js.sh

# Those that time nothing run two at a time. The others need the computer to themselves.
TIMED := $(wildcard benchmarks/speed_*.py) benchmarks/browser.py benchmarks/clinic.py
LONGEST := benchmarks/drift.py benchmarks/devices.py benchmarks/detection.py
UNTIMED := $(LONGEST) $(filter-out $(TIMED) $(LONGEST),$(wildcard benchmarks/[a-z]*.py))
.PHONY: $(TIMED) $(UNTIMED)

bench: peers  ## Measure every figure in the docs
	@$(MAKE) --no-print-directory --jobs 2 --output-sync $(UNTIMED)
	@$(MAKE) --no-print-directory --jobs 1 $(TIMED)

benchmarks/clinic.py: SERVER := $(if $(wildcard /usr/lib/postgresql/*/bin/initdb),scripts/with_postgres.sh)
benchmarks/detection.py: OPTIONS := --plot out/detection.png
$(TIMED) $(UNTIMED):
	@echo "== $@"; mkdir -p out; $(RUN) $(SERVER) python $@ $(OPTIONS)

settings: environment  ## Write config/defaults.yaml, config/legs.urdf and docs/settings.md from the code
	$(RUN) python scripts/write_settings.py

lock:  ## Lock the dependencies again (needs uv and npm)
	bash scripts/lock.sh

clean:  ## Remove .venv and the caches, but no recordings
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache .hypothesis
