PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
RUST := Cargo.toml Cargo.lock $(shell find rust/core rust/bindings -name '*.rs' -o -name Cargo.toml)
CARGO_TEST := cargo test --workspace --exclude gmpl-benches
PYTEST := $(BIN)/pytest --numprocesses=2 --dist=loadfile
PIP_INSTALL := PATH="$(CURDIR)/$(BIN):$$PATH" pip install --quiet $(PIP_FLAGS) --no-build-isolation
LOWEST := target/lowest
LOWEST_PYTHON ?= 3.10
LOWEST_TESTS ?= tests

.PHONY: demo test test-quick test-python test-rust test-lowest test-benches build-rust-tests \
	lint lint-rust lint-python format docs wheel install install-dev check-install

demo: install
	$(BIN)/gmpl demo

test: test-python test-rust

test-python: install-dev
	$(PYTEST)

test-quick: install-dev
	$(PYTEST) -m 'not slow'

# cmfrec is left out, since it takes two minutes to compile.
test-benches: install-dev
	$(BIN)/python -m benches all --tiny --without cmfrec --chart $(VENV)/tiny-chart.svg

test-rust:
	$(CARGO_TEST)

# The wheel, with the oldest version of each dependency that pyproject.toml allows.
test-lowest: wheel
	$(BIN)/uv venv --quiet --clear --python $(LOWEST_PYTHON) $(LOWEST)
	$(BIN)/uv pip compile --python $(LOWEST) --resolution lowest-direct --no-deps --no-annotate \
		--no-header --extra plot --extra sklearn --extra ray pyproject.toml -o $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraints $(LOWEST)/versions.txt \
		"$$(ls dist/gmpl-*.whl)[ray,test]"
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)

build-rust-tests:
	$(CARGO_TEST) --no-run

lint: lint-rust lint-python

lint-rust:
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings

lint-python: $(VENV)/dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/dev-tools
	cargo fmt --all
	$(BIN)/ruff format .

docs: $(VENV)/dev-tools
	$(BIN)/mkdocs build --strict --site-dir site

wheel: $(VENV)/wheel-tools
	rm -f dist/gmpl-*.whl
ifeq ($(shell uname),Linux)
	@# Zig links against glibc 2.17, whichever this machine has.
	PATH="$(CURDIR)/$(BIN):$$PATH" maturin build --release --out dist --zig --compatibility manylinux2014
	$(BIN)/auditwheel show dist/gmpl-*.whl | grep '"manylinux_2_17_'
else
	$(BIN)/maturin build --release --out dist
endif

check-install: wheel
	.ci/check-install

install: $(VENV)/installed

install-dev: $(VENV)/dev-tools
	@$(MAKE) --silent install

$(BIN)/maturin:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'maturin>=1.9.4,<2'

$(VENV)/installed: $(BIN)/maturin pyproject.toml $(RUST)
	$(PIP_INSTALL) --editable .
	touch $@

$(VENV)/dev-tools: $(BIN)/maturin pyproject.toml
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/installed

$(VENV)/wheel-tools: $(BIN)/maturin
	$(BIN)/pip install --quiet uv 'auditwheel; sys_platform == "linux"' 'ziglang; sys_platform == "linux"'
	touch $@
