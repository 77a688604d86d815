#!/bin/sh
# Packages the published crates, and uses them from outside the checkout as users will: installed
# from the packages, installed from git, and as a git dependency. The git steps use the last commit.
set -eu
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="$scratch/target"

libraries="dittoq-core dittoq-check dittoq dittoq-load dittoq-admin dittoq-nats dittoq-sqlite dittoq-postgres dittoq-conformance"
# shellcheck disable=SC2046,SC2086
cargo package --locked $(printf -- '-p %s ' $libraries dittoq-cli)

cd "$scratch"
for package in target/package/*.crate; do
    name=$(basename "$package" .crate)
    mkdir "${name%-*}"
    tar -xzf "$package" -C "${name%-*}" --strip-components 1
done

hashes_a_directory() {
    find dittoq -type f -print0 | "$1/bin/dittoq" run -0 -k -- sha256sum >ours
    find dittoq -type f -exec sha256sum {} + | cmp - ours
}

# The packages stand in for the registry, which does not have this version yet.
for library in $libraries; do
    echo "patch.crates-io.$library.path = '$scratch/$library'"
done >patch.toml

# One program can link one SQLite, so dittoq-sqlite has to share it with the user's own crates.
# The arguments are those of `cargo add`, for the current release of such a crate.
builds_beside() (
    cargo new --vcs none "beside-$1"
    cd "beside-$1"
    mkdir .cargo
    cp ../patch.toml .cargo/config.toml
    cargo add --path ../dittoq-sqlite
    cargo add "$@"
    cargo check
)
builds_beside sqlx --features sqlite,runtime-tokio
builds_beside rusqlite

cargo install --debug --root from-packages --config patch.toml --path dittoq-cli
hashes_a_directory from-packages
echo stored | from-packages/bin/dittoq submit jobs
[ "$(from-packages/bin/dittoq worker jobs --until-empty -- echo)" = stored ]

cargo install --debug --root from-git --locked --git "file://$checkout" dittoq-cli
hashes_a_directory from-git

cargo new --vcs none user
cd user
cargo add dittoq --git "file://$checkout"
cargo add anyhow tokio --features tokio/macros,tokio/rt-multi-thread
cp "$checkout/examples/channel.rs" src/main.rs
cargo run | grep "Hello, Mars"
