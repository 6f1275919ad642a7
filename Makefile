PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
RUST := Cargo.toml Cargo.lock $(shell find rust/core rust/bindings -name '*.rs' -o -name Cargo.toml)

.PHONY: demo test test-python test-rust build-rust-tests lint lint-rust lint-python format wheel \
	install install-dev check-install

demo: install
	$(BIN)/gmpl demo

test: test-python test-rust

test-python: install-dev
	$(BIN)/pytest --numprocesses=2 --dist=loadfile

test-rust:
	cargo test

build-rust-tests:
	cargo test --no-run

lint: lint-rust lint-python

lint-rust:
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- -D warnings

lint-python: $(VENV)/dev-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/dev-tools
	cargo fmt --all
	$(BIN)/ruff format .

wheel: $(BIN)/maturin
	$(BIN)/maturin build --release --out dist

check-install: wheel
	.ci/check-install

install: $(VENV)/installed

install-dev: install $(VENV)/dev-tools

$(BIN)/maturin:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'maturin>=1.9.4,<2'

$(VENV)/installed: $(BIN)/maturin pyproject.toml $(RUST)
	PATH="$(CURDIR)/$(BIN):$$PATH" pip install --quiet $(PIP_FLAGS) --no-build-isolation --editable .
	touch $@

$(VENV)/dev-tools: pyproject.toml | $(VENV)/installed
	PATH="$(CURDIR)/$(BIN):$$PATH" pip install --quiet $(PIP_FLAGS) --no-build-isolation --editable '.[dev]'
	touch $@
