PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
CORES := $(shell env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
RANKS ?= $(if $(filter 1,$(CORES)),1,2)
DEMO ?= runs/demo
# Built Pencil Code run directories to compare with; see docs/explanation/performance.md.
PENCIL ?=

.PHONY: install demo test validate validate-short validate-convection test-slurm test-hosts test-paraview test-packaging test-aarch64 lint docs site benchmarks

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "kappadns needs Python 3.11 or newer: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[mpich,stars,dev,docs]"
	@touch $@

demo: install
	$(BIN)/kappadns modes cepheid
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/kappadns run cepheid --set initial.amplitude=1e-6 --out "$(DEMO)"
	$(BIN)/kappadns analyse "$(DEMO)"
	@echo "The growth figure is $(DEMO)/report/growth.png"

# The tests start hundreds of processes, which share this bytecode even where Python saves none.
test: install
	$(BIN)/python -m compileall -q kappadns lsa
	$(BIN)/pytest -q -n $(RANKS) --dist worksteal

validate: install
	$(BIN)/pytest -q -n $(RANKS) --dist worksteal -m slow --durations=10

validate-short: install
	$(BIN)/pytest -q -n $(RANKS) --dist worksteal -m "slow and not very_slow" --durations=10

validate-convection: install
	$(BIN)/pytest -q -s -m convection tests/convection

test-slurm: install
	$(BIN)/pytest -q -m slurm tests/cluster

test-hosts: install
	$(BIN)/pytest -q -m hosts tests/hosts

test-paraview: install
	$(BIN)/pytest -q -m paraview tests/paraview

test-packaging: install
	$(BIN)/pytest -q -m packaging tests/project

test-aarch64: install
	$(BIN)/pytest -q -s -m aarch64 tests/emulated

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/python -m kappadns.case.reference > docs/reference/case.md
	$(BIN)/python -m kappadns.cli.reference > docs/reference/commands.md

# Built afresh each time, since Sphinx repeats no warning about a page that has not changed.
site: install
	rm -rf build/manual site
	$(BIN)/sphinx-build -M html docs build/manual --quiet --fail-on-warning
	mv build/manual/html site
	@echo "The manual is site/index.html"

benchmarks: install
	$(BIN)/python benchmarks/speed.py $(addprefix --pencil ,$(PENCIL))
	$(BIN)/python benchmarks/turbulence.py
	$(BIN)/python benchmarks/star.py
	$(BIN)/python benchmarks/throughput.py
	$(BIN)/python benchmarks/scaling.py --ceiling
	$(BIN)/python benchmarks/pair.py
	$(BIN)/python benchmarks/model.py
	$(BIN)/python benchmarks/accuracy.py $(addprefix --pencil ,$(PENCIL))
	$(BIN)/python benchmarks/survey.py
	$(BIN)/python benchmarks/cycle.py
	$(BIN)/python benchmarks/analyse.py
