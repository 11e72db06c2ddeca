CARGO ?= cargo

.PHONY: demo test bench lint build openapi setup

demo: setup
	$(CARGO) run --locked --bin wayside -- demo --once

# The whole-system tests mostly wait, so more run at once than there are cores.
export RUST_TEST_THREADS ?= $(shell echo $$(($$(nproc) + 2)))

test: setup
	$(CARGO) test --locked --workspace

# Builds in release. docs/testing.md gives the method and the figures.
bench: setup
	$(CARGO) bench --locked --workspace --bench gateway_memory

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- --deny warnings
	shellcheck .ci/run scripts/*.sh
	npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings

# Leaves wayside and wayside-gateway in target/release.
build:
	$(CARGO) build --locked --release

# A test fails if this file and the code differ.
openapi:
	$(CARGO) run --locked --bin wayside -- openapi > docs/openapi.json

setup:
	@sh scripts/setup.sh
