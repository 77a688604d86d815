#!/bin/sh
# Packages the published crates, and uses them from outside the checkout as users will: installed
# from the packages, installed from git, and as a git dependency. The git steps use the last commit.
set -eu
cd "$(dirname "$0")/.."
checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR="$scratch/target"

libraries="dittoq-core dittoq-check dittoq dittoq-nats"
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
cargo install --debug --root from-packages --config patch.toml --path dittoq-cli
hashes_a_directory from-packages

cargo install --debug --root from-git --locked --git "file://$checkout" dittoq-cli
hashes_a_directory from-git

cargo new --vcs none user
cd user
cargo add dittoq --git "file://$checkout"
cargo add anyhow tokio --features tokio/macros,tokio/rt-multi-thread
cp "$checkout/examples/channel.rs" src/main.rs
cargo run | grep "Hello, Mars"
