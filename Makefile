CARGO ?= cargo

.PHONY: demo test lint build setup

demo: setup
	$(CARGO) run --locked --bin wayside -- demo --once

test: setup
	$(CARGO) test --locked --workspace

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- --deny warnings
	shellcheck .ci/run scripts/*.sh

# Leaves wayside and wayside-gateway in target/release.
build:
	$(CARGO) build --locked --release

setup:
	@sh scripts/setup.sh
