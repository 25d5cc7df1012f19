#!/usr/bin/env bash
# Sets everything up and runs the tests. Arguments go to pytest; --quick leaves out the slow tests.
# With --set-up it stops before the tests. EXTRAS names more optional dependencies to install.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

arguments=()
for argument in "$@"; do
    if [[ $argument == --quick ]]; then arguments+=(-m "not slow"); else arguments+=("$argument"); fi
done

# Without these, the tests that need them skip and say why.
missing=()
gstreamer=(gstreamer1.0-tools gstreamer1.0-plugins-base gir1.2-gstreamer-1.0 python3-gi)
for package in "${gstreamer[@]}" \
    fuse3 iproute2 socat mosquitto openssl g++ pkg-config libsystemd-dev debootstrap systemd-container; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
done
if ((${#missing[@]})); then
    if ((EUID == 0)) && command -v apt-get >/dev/null; then
        { apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null; } ||
            echo "Could not install ${missing[*]}; the tests that need them will be skipped." >&2
    else
        echo "Some tests will be skipped. To run them: sudo apt-get install ${missing[*]}" >&2
    fi
fi

extras=test,fuse,plot${EXTRAS:+,$EXTRAS}
if pkg-config --exists libsystemd 2>/dev/null; then extras+=,systemd; fi
# shellcheck source=scripts/setup.sh
. scripts/setup.sh
[[ ${1:-} != --set-up ]] || exit 0

# Hundreds of commands are started, and each would compile the package again.
unset PYTHONDONTWRITEBYTECODE
# Many tests wait in real time, so there is a worker more than cores. BLAS threads would only fight the workers.
workers=$(($(OMP_NUM_THREADS="" nproc) + 1))
OMP_NUM_THREADS=1 exec pytest --numprocesses "$workers" --maxprocesses 4 --dist loadfile "${arguments[@]}"
