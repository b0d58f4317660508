PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Modules are compiled on first use. If their bytecode were not kept, each start would be slower than a user's.
unexport PYTHONDONTWRITEBYTECODE
# The tests run in parallel, so each takes one thread. BINARIES, such as /usr/lib/postgresql/15/bin, is the folder of
# the programs from which they start their server.
PYTEST = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal -q \
	$(if $(BINARIES),--binaries=$(BINARIES))
FLOORS := .venv-floors
DBT := .venv-dbt
# Between them these use every dependency.
FLOOR_TESTS := $(patsubst %,tests/unit/test_%.py,arguments baselines policy_files usage) \
	$(patsubst %,tests/integration/test_%.py,arguments bad_input connections demo frame_forms load \
		load_typed_files other_drivers reports)
# These reach the SQL that could differ between versions of PostgreSQL.
SQL_TESTS := binned_types catalog counting names only_ranges output_access privileges randomness releases saved_models \
	stale_models users_work values

.PHONY: demo test test-slow test-docker test-sql test-contrib test-floors test-operations test-pgbouncer \
	test-statistics test-citus test-schedulers test-browser test-packaging test-public lint docs reproduce bench soak

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/latentpre-db demo

# Without BINARIES: on LATENTPRE_TEST_DSN, or else the embedded server. COVERAGE=1 lists the lines that no test ran.
test: $(READY)
	$(PYTEST) -m 'not slow' $(if $(COVERAGE),--cov)

# The tests marked slow. COVERAGE=1 adds to what `make test` found.
test-slow: $(READY)
	$(PYTEST) -m slow $(if $(COVERAGE),--cov --cov-append)

test-docker: $(READY)
	$(PYTEST) tests/integration --docker

# The tests of counting, drawing and privileges, to repeat on a second version of PostgreSQL.
test-sql: $(READY)
	$(PYTEST) -m 'not slow' $(patsubst %,tests/integration/test_%.py,$(SQL_TESTS))

test-contrib: $(READY)
	$(if $(BINARIES),,$(error give BINARIES=the folder with initdb, of a PostgreSQL that has citext and ICU))
	$(PYTEST) tests/contrib

# The build backend is among the floors, so the project is built with that one.
$(FLOORS)/.ready: pyproject.toml tests/support/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python -m tests.support.floors > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --requirement $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --no-compile --no-build-isolation --requirement $(FLOORS)/floors.txt '.[test]'
	touch $@

# With the lowest version that pyproject.toml allows of each dependency. TESTS names other tests.
test-floors: BIN := $(FLOORS)/bin
test-floors: $(FLOORS)/.ready
	$(PYTEST) $(or $(TESTS),$(FLOOR_TESTS))

# Large made-up tables with a known bias.
test-statistics: $(READY)
	$(PYTEST) tests/statistics

# Killed runs, backups, restores, upgrades and logical replication.
test-operations: $(READY)
	$(PYTEST) tests/operations

test-pgbouncer: $(READY)
	$(PYTEST) tests/pgbouncer

# On the cluster that LATENTPRE_TEST_CITUS_DSN names. The tests share it, so they take turns.
test-citus: $(READY)
	$(BIN)/pytest -q tests/citus

# dbt pins many packages, so it has an environment of its own.
$(DBT)/.ready:
	$(PYTHON) -m venv $(DBT)
	$(DBT)/bin/pip install --quiet 'dbt-core==1.9.*' 'dbt-postgres==1.9.*'
	touch $@

test-schedulers: $(READY) $(DBT)/.ready
	LATENTPRE_TEST_DBT=$(abspath $(DBT))/bin/dbt $(PYTEST) tests/schedulers

test-browser: $(READY)
	$(PYTEST) tests/browser

test-packaging: $(READY)
	$(PYTEST) tests/packaging

test-public: $(READY)
	$(PYTEST) tests/public --data=$(or $(DATA),$(error give DATA=the folder with the public data sets))

# These use the same server on every machine, unless BINARIES names another.
reproduce bench soak: export LATENTPRE_BINARIES := $(or $(BINARIES),embedded)

# All of the paper's experiments, or some: make reproduce PARTS="authors sweeps".
reproduce: $(READY)
	$(BIN)/python -m experiments $(PARTS) $(if $(BINARIES),--binaries=$(BINARIES))

# All of the benchmarks, or some: make bench PARTS="numeric acs" REPEATS=1.
bench: $(READY)
	$(BIN)/python -m benchmarks $(PARTS) --repeats=$(or $(REPEATS),3) $(if $(BESIDE),--beside=$(BESIDE)) \
		$(if $(BINARIES),--binaries=$(BINARIES))

# A long run, outside CI. ARGS are passed on to it.
soak: $(READY)
	$(BIN)/python -m tests.soak $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/python -m latentpre_db.cli.reference > docs/reference/commands.md
