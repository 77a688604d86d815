#!/bin/sh
# Runs the NATS tests on the nats-server of each Debian suite that is named. The default is
# bookworm (2.9), trixie (2.10) and sid (the newest).
#
# It needs a Debian machine, whose own mirror it uses, and no root. With --skip-tested first, it
# leaves out the version that scripts/test.sh runs on.
set -eu
cd "$(dirname "$0")/.."
. scripts/apt.sh

tested=
if [ "${1-}" = --skip-tested ]; then
    shift
    tested=$(PATH="$PATH:/usr/sbin:$tools/usr/bin:$tools/usr/sbin" nats-server --version)
fi
[ $# -gt 0 ] || set -- bookworm trixie sid

# The first source of packages for this machine's own release of Debian.
mirror() {
    release=$(. /etc/os-release && echo "$VERSION_CODENAME")
    apt-get indextargets --no-release-info --format '$(REPO_URI)' \
        "Release: $release" "Identifier: Packages" | head -n 1 | grep . || {
        echo "This machine has no apt source for $release." >&2
        return 1
    }
}

for suite; do
    folder=$tools/nats-$suite
    path=$folder/usr/sbin:$folder/usr/bin
    if ! (PATH=$path command -v nats-server >/dev/null); then
        echo "Fetching nats-server from $suite"
        sources=$folder.list
        mirror=$(mirror)
        keyring=/usr/share/keyrings/debian-archive-keyring.gpg
        echo "deb [signed-by=$keyring] $mirror $suite main" >"$sources"
        unpack "$folder" nats-server
    fi
    version=$(PATH=$path nats-server --version)
    if [ "$version" = "$tested" ]; then
        echo "$version ($suite) is the one that scripts/test.sh runs on"
        continue
    fi
    echo "Testing on $version ($suite)"
    run() {
        # These tests mostly wait for timers and elections, so many can run on each core.
        PATH="$path:$PATH" cargo test --locked --workspace --all-features "$@" --test-threads 8
    }
    run --test shell -- remote::
    run --test jetstream --
    run --test mix -- on_a_server
done
