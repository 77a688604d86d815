#!/bin/sh
# Runs the tests of dittoq-core, where all unsafe code is, under AddressSanitizer with leak
# detection. Arguments go to the test binaries.
set -eu
cd "$(dirname "$0")/.."

# Sanitizers are unstable, and this lets a stable compiler use them.
export RUSTC_BOOTSTRAP=1
# The two cfgs turn node reuse off and make the epoch collector free as early as it may.
export RUSTFLAGS="-Zsanitizer=address -Cforce-frame-pointers=yes --cfg dittoq_asan --cfg crossbeam_sanitize"
export ASAN_OPTIONS="detect_leaks=1:hard_rss_limit_mb=4000${ASAN_OPTIONS:+:$ASAN_OPTIONS}"
export CARGO_INCREMENTAL=0

# Every test binary, except models and those that count allocations themselves.
tests=
for path in crates/dittoq-core/tests/*; do
    name=$(basename "$path" .rs)
    case $name in
        loom_* | *memory) ;;
        *) if [ -f "$path" ] || [ -f "$path/main.rs" ]; then tests="$tests --test $name"; fi ;;
    esac
done

# Naming the target keeps the sanitizer out of build scripts and macros.
# shellcheck disable=SC2086
exec cargo test --target "$(rustc --print host-tuple)" --target-dir "${CARGO_TARGET_DIR:-target}/asan" \
    -p dittoq-core --features stm --lib $tests -- "$@"
