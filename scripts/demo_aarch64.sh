#!/usr/bin/env bash
# Runs the demo on an emulated Cortex-A57, the TX1's and Nano's core, with the aarch64 wheels that a board would get.
# Needs Debian and Python with venv, and no root: packages are unpacked into .venv-aarch64, and none is installed.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
work=$PWD/.venv-aarch64
root=$work/root

# With lists and a status of its own, apt takes this for an empty arm64 machine.
private_apt() {
    apt-get -qq -o APT::Architecture=arm64 -o "APT::Architectures=arm64,$(dpkg --print-architecture)" \
        -o Dir::State="$work/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$work/apt" \
        -o Debug::NoLocking=true -o APT::Sandbox::User="$(id -un)" "$@"
}

unpack_system() {
    local package
    mkdir -p "$work"/apt/{lists,archives}/partial
    # A source that has no arm64 packages does no harm. If Debian's is missing, the next step fails.
    private_apt update || true
    private_apt install --yes --download-only --no-install-recommends python3 libstdc++6
    (cd "$work/apt/archives" && private_apt download "qemu-user-static:$(dpkg --print-architecture)")
    for package in "$work"/apt/archives/*.deb; do
        dpkg-deb --extract "$package" "$root"
    done
    python3 -m venv "$work/host"
    rm -r "$work/apt"
    touch "$work/unpacked"
}

# Python takes this for its own executable, so the daemon that it starts is emulated too.
write_wrapper() {
    cat >"$work/python" <<WRAPPER
#!/bin/sh
export PYTHONHOME='$root/usr' PYTHONPATH='$work/packages' PYTHONNOUSERSITE=1
unset OPENBLAS_CORETYPE PYTHONDONTWRITEBYTECODE
exec '$root/usr/bin/qemu-aarch64-static' -cpu cortex-a57 -L '$root' -0 '$work/python' '$root/usr/bin/python3' "\$@"
WRAPPER
    chmod +x "$work/python"
}

install_checkout() {
    local pip=("$work/host/bin/python" -m pip --disable-pip-version-check --quiet) version
    version=$("$work/python" -c 'import platform; print(platform.python_version())')
    rm -rf "$work/wheel" "$work/packages"
    "${pip[@]}" wheel --no-deps --wheel-dir "$work/wheel" .
    "${pip[@]}" install --target "$work/packages" --python-version "$version" --only-binary=:all: \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 "$work"/wheel/*.whl
}

[[ -e $work/unpacked ]] || unpack_system
write_wrapper
install_checkout
cd "$work" # away from the checkout, so that the installed package is the one that runs
child_machine='import subprocess, sys; subprocess.run([sys.executable, "-c", "import os; print(os.uname().machine)"])'
if [[ $(./python -c "$child_machine") != aarch64 ]]; then
    echo "Error: the emulated Python's children are not emulated." >&2
    exit 1
fi
OMP_NUM_THREADS=1 exec ./python -m governor demo
