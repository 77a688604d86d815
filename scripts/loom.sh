#!/bin/sh
# Runs every loom model: the loom_* tests of dittoq-core, dittoq-check and dittoq. Arguments pick
# models by name, as for `cargo test`. LOOM_MAX_PREEMPTIONS=4 searches deeper, for much longer.
set -eu
cd "$(dirname "$0")/.."

export RUSTFLAGS="--cfg dittoq_loom --cfg crossbeam_loom"
built=$(cargo test --profile loom --no-default-features -p dittoq-core -p dittoq-check -p dittoq \
    --test 'loom_*' --no-run --message-format=json-render-diagnostics)

# Two lines for each model: its binary, and its name.
models=$(printf '%s\n' "$built" | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p' | sort |
    while read -r binary; do
        names=$("$binary" --list "$@") || exit
        printf '%s\n' "$names" | sed -n 's/: test$//p' |
            while read -r name; do printf '%s\n%s\n' "$binary" "$name"; done
    done)
if [ -z "$models" ]; then
    echo "no model matches: $*" >&2
    exit 1
fi

# Each model has a process of its own. One that fails often aborts, and loom maps a stack for each
# thread of each schedule, which is much slower beside other threads.
# shellcheck disable=SC2016
printf '%s\n' "$models" | tr '\n' '\0' | xargs -0 -n 2 -P "$(getconf _NPROCESSORS_ONLN)" sh -c '
    if output=$(RUST_BACKTRACE=0 "$0" --exact "$1" --nocapture 2>&1); then
        echo "ok     $1 (${output##*finished in })"
    else
        printf "FAILED %s\n%s\n" "$1" "$(printf "%s\n" "$output" | head -n 12)"
        exit 1
    fi'
echo "Every model holds."
