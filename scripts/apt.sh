# Unpacks packages of the distribution without root. The scripts beside this one source it.

mkdir -p "${CARGO_TARGET_DIR:-target}/tools"
tools=$(cd "${CARGO_TARGET_DIR:-target}/tools" && pwd)

# With package lists of its own, since the system's may be missing or stale.
apt() {
    apt-get -qq -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work/cache" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" \
        ${sources:+-o Dir::Etc::SourceList="$sources" -o Dir::Etc::SourceParts=-} "$@"
}

# unpack FOLDER PACKAGE...: unpacks the first of the packages that exists. It comes from the list
# of sources that $sources names, or else from the system's.
unpack() (
    folder=$1
    shift
    work=$(mktemp -d)
    trap 'rm -r "$work"' EXIT
    mkdir -p "$folder" "$work/lists/partial" "$work/cache/archives/partial"
    cd "$work"
    apt update
    until apt download "$1"; do
        shift
        [ $# -gt 0 ] || exit 1
    done
    dpkg --extract ./*.deb "$folder"
)
