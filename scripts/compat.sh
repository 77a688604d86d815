#!/bin/sh
# Checks that what was written or stored with a release works with the crates as they are now.
# Run it after scripts/test.sh, whose build and tools it reuses. It needs the git history.
set -eu

# The commit of each release.
releases="4ff8fcc"

cd "$(dirname "$0")/.."
checkout=$PWD
mkdir -p "${CARGO_TARGET_DIR:-target}"
CARGO_TARGET_DIR=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
export CARGO_TARGET_DIR
PATH="$PATH:/usr/sbin:$CARGO_TARGET_DIR/tools/usr/bin:$CARGO_TARGET_DIR/tools/usr/sbin"
dittoq=$CARGO_TARGET_DIR/debug/dittoq

fail() {
    echo "scripts/compat.sh: $*" >&2
    exit 1
}

# Makes the current directory a workspace of today's crates and the release's programs. Those get
# package names of their own, or cargo would take today's builds for theirs.
assemble() {
    git -C "$checkout" archive "$release" | tar -x
    mv crates released
    rm -r benches
    mkdir crates
    cp "$checkout/Cargo.toml" "$checkout/Cargo.lock" .
    # With the same members, dependencies keep their features and are not built again.
    ln -s "$checkout/benches" .
    ln -s "$checkout"/crates/* crates
    rm crates/dittoq-manual
    mv released/dittoq-manual crates
    for manifest in examples/Cargo.toml crates/dittoq-manual/Cargo.toml; do
        sed "s/^name = \"dittoq-.*[^\"]/&-$release/" "$manifest" >renamed
        mv renamed "$manifest"
    done

    # The release's own test of its JetStream fixture, with the server harness that it expects.
    mkdir -p crates/envelope/src crates/envelope/tests
    cp released/dittoq-testkit/src/server.rs crates/envelope/src
    echo 'pub mod server;' >crates/envelope/src/lib.rs
    cp -R released/dittoq-nats/tests/jetstream crates/envelope/tests/envelope
    echo '#![allow(dead_code)] mod format; mod support;' >crates/envelope/tests/envelope/main.rs
    cat >crates/envelope/Cargo.toml <<END
package = { name = "envelope-$release", edition = "2024" }
lib = { name = "dittoq_testkit", doctest = false }

[dependencies]
async-nats = { version = "*", default-features = false }
dittoq.workspace = true
dittoq-nats.workspace = true
futures-util = { version = "0.3", default-features = false }
rustix = "1"
serde.workspace = true
serde_json.workspace = true
socket2 = "0.6"
tempfile.workspace = true
tokio.workspace = true
END
}

# Runs `cargo test`, and also fails if the arguments select no test.
passes() {
    cargo test --workspace --all-features "$@" >test.log 2>&1 || {
        cat test.log
        fail "a test of release $release has failed: cargo test $*"
    }
    grep '^test result: ok. [1-9]' test.log || fail "no test ran: cargo test $*"
}

opens_history() {
    verdict=$("$dittoq" check released/dittoq-cli/tests/shell/fixtures/history-v1.jsonl --model queue) &&
        [ "$verdict" = "holds: queue with multiplicity, 6 operations" ]
}

# Only the jobs that the journal does not show as finished may run.
opens_journal() {
    cat >chain.toml <<'END'
run.stages = ["split", "show"]
channels.split.command = ["printf", '%s-1\n%s-2\n', "{}", "{}"]
channels.show.command = ["echo", "é"]
END
    journal=released/dittoq-cli/tests/shell/fixtures/chain-v1.journal
    printed=$(printf 'a\na\nb\n' | "$dittoq" run -k --config chain.toml --journal "$journal") &&
        [ "$printed" = "$(printf 'é a-1\né b-2')" ]
}

for tool in nats-server prometheus; do
    command -v "$tool" >/dev/null || fail "$tool is not on PATH; run scripts/test.sh first"
done

for release in $releases; do
    git -C "$checkout" cat-file -e "$release^{commit}" 2>/dev/null ||
        fail "commit $release is not in this clone; run git fetch --unshallow"
    scratch=$CARGO_TARGET_DIR/compat/$release
    rm -rf "$scratch"
    mkdir -p "$scratch"
    cd "$scratch"
    assemble

    echo "== $release: stored formats"
    cargo build --quiet --workspace --all-features --bin dittoq --test envelope
    opens_history || fail "the history of release $release does not open"
    opens_journal || fail "the journal of release $release does not open"
    passes --test envelope -- is_opened

    echo "== $release: examples, with its dashboard and alerts"
    passes --test examples --example broken-queue

    echo "== $release: the manual's programs"
    passes --doc -- .md
done
