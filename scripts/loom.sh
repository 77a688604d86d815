#!/bin/sh
# Runs every loom model: the loom_* tests of dittoq-core and of dittoq.
# Arguments go to the test binaries. LOOM_MAX_PREEMPTIONS=4 searches deeper, for much longer.
set -eu
cd "$(dirname "$0")/.."

export RUSTFLAGS="--cfg dittoq_loom --cfg crossbeam_loom"
exec cargo test --profile loom --no-default-features \
    -p dittoq-core -p dittoq --test 'loom_*' -- "$@"
