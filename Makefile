CARGO ?= cargo

.PHONY: demo test bench lint build setup

demo: setup
	$(CARGO) run --locked --bin wayside -- demo --once

test: setup
	$(CARGO) test --locked --workspace

# Builds in release. docs/testing.md gives the method and the figures.
bench: setup
	$(CARGO) bench --locked --workspace --bench gateway_memory

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- --deny warnings
	shellcheck .ci/run scripts/*.sh

# Leaves wayside and wayside-gateway in target/release.
build:
	$(CARGO) build --locked --release

setup:
	@sh scripts/setup.sh
