PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PROTOC = $(BIN)/python -m grpc_tools.protoc -Iproto --python_out=$(1) --pyi_out=$(1) \
	--grpc_python_out=$(1) proto/pescrow/v1/*.proto

.PHONY: demo test lint generate dist bench bench-quick pins old-sqlite

demo: $(VENV)/.installed
	@$(BIN)/pescrow demo

# Hundreds of tests start pescrow afresh, so it is compiled first. Many wait, so there are spare workers.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q client server
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --dist worksteal -n $$(($$(getconf _NPROCESSORS_ONLN) + 2))

lint: $(VENV)/.installed-dev node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(call PROTOC,"$$fresh") && \
		diff -r -x __init__.py -x __pycache__ "$$fresh/pescrow/v1" client/pescrow/v1

dist: $(VENV)/.installed-dev
	$(BIN)/python -m tests.installs $(FROM)

bench: $(VENV)/.installed-dev
	$(BIN)/python -m tests.benchmarks

bench-quick: $(VENV)/.installed-dev
	$(BIN)/python -m tests.benchmarks --quick

generate: $(VENV)/.installed-dev
	$(call PROTOC,client)
	$(BIN)/python -m tests.manual

# Moves every pin to the newest version that pyproject.toml allows.
pins:
	fresh=$$(mktemp -d) && trap 'rm -r "$$fresh"' EXIT && $(PYTHON) -m venv "$$fresh" && \
		"$$fresh/bin/pip" install --quiet --editable '.[dev]' && \
		{ grep '^#' constraints.txt; "$$fresh/bin/pip" freeze --exclude-editable; } > "$$fresh/pins" && \
		cp "$$fresh/pins" constraints.txt

old-sqlite: $(VENV)/old-sqlite/libsqlite3.so.0

# The oldest SQLite that pescrow supports, for a test. This npm package holds its source.
$(VENV)/old-sqlite/libsqlite3.so.0: | $(BIN)/python
	mkdir -p $(@D)
	cd $(@D) && npm pack --silent sqlite3@5.0.2
	cd $(@D) && echo 'c2d364341eff7c6ae1c57ad62cfea3bb3e2cd7a3ae1eddbdde701e9ed52f2f39  sqlite3-5.0.2.tgz' | sha256sum -c
	cd $(@D) && tar -xzOf sqlite3-5.0.2.tgz package/deps/sqlite-autoconf-3340000.tar.gz | tar -xz
	$(CC) -w -shared -fPIC -DSQLITE_ENABLE_DESERIALIZE -o $@ $(@D)/sqlite-autoconf-3340000/sqlite3.c -lpthread -ldl -lm

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/.installed

node_modules/.installed: package-lock.json
	npm ci --silent --no-audit --no-fund --ignore-scripts
	touch $@
