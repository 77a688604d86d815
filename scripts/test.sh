#!/bin/sh
# Runs every test. Arguments go to `cargo test`.
#
# The tests start a real nats-server, Prometheus and promtool. Those that are not on PATH are
# unpacked under target/tools from the distribution's packages, which needs no root.
set -eu
cd "$(dirname "$0")/.."

mkdir -p "${CARGO_TARGET_DIR:-target}/tools"
tools=$(cd "${CARGO_TARGET_DIR:-target}/tools" && pwd)
PATH="$PATH:/usr/sbin:$tools/usr/bin:$tools/usr/sbin"

# With package lists of its own, since the system's may be missing or stale.
apt() {
    apt-get -qq -o Dir::State::Lists="$tools/lists" -o Dir::Cache="$tools/cache" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@"
}

fetch() {
    echo "Fetching $1"
    if command -v apt-get >/dev/null; then
        mkdir -p "$tools/lists/partial" "$tools/cache/archives/partial"
        apt update
        # Some releases have promtool in a package of its own.
        (cd "$tools" && { apt download "$1" 2>/dev/null || apt download "$2"; })
        for package in "$tools"/*.deb; do
            dpkg --extract "$package" "$tools"
            rm "$package"
        done
        rm -r "$tools/lists" "$tools/cache"
    elif command -v brew >/dev/null; then
        brew install "$2"
    fi
}

need() {
    command -v "$1" >/dev/null || fetch "$@"
    command -v "$1" >/dev/null || {
        echo "The tests need $1 on PATH. Install the package $2." >&2
        exit 1
    }
}

need nats-server nats-server
need prometheus prometheus
need promtool prometheus

exec cargo test --locked --workspace --all-features "$@"
