#!/usr/bin/env bash
# Installs or upgrades the service. Profiles, holds and the config are kept.
set -euo pipefail
umask 022

source_dir=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=scripts/layout.sh
. "$source_dir/scripts/layout.sh"

usage="Usage: sudo scripts/install.sh [--python PATH] [--extras plot,fuse,jtop,offload]"
python="" extras=systemd
while (($#)); do
    case $1 in
        --python) python=${2:?$usage} && shift ;;
        --extras) extras+=,${2:?$usage} && shift ;;
        -h | --help) echo "$usage" && exit ;;
        *) echo "$usage" >&2 && exit 2 ;;
    esac
    shift
done

# The service cannot see home directories, and root must not run a Python that a user can change.
suitable() {
    (cd / && "$1" -I -c '
import os, sys
paths = [os.path.realpath(path) for path in (sys.executable, sys.base_prefix)]
hidden = any(path.startswith(("/home/", "/root/", "/tmp/")) or os.stat(path).st_uid for path in paths)
sys.exit(sys.version_info < (3, 8) or hidden)') 2>/dev/null
}

find_python() {
    local candidate
    for candidate in /usr/bin/python3 /usr/{,local/}bin/python3.{14,13,12,11,10,9,8} /opt/{miniforge3,conda}/bin/python3; do
        if suitable "$candidate"; then
            python=$candidate
            return
        fi
    done
    fail "There is no Python 3.8 or newer that belongs to root, outside the home directories." \
        "On JetPack 4, run 'sudo apt-get install python3.8 python3.8-venv python3.8-dev', or install Miniforge" \
        "as root into /opt/miniforge3. Then run this again. Your applications can stay on Python 3.6."
}

apt_install() {
    echo "Installing $*"
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null ||
        fail "Could not install $*. Install them, and run this again."
}

package_folder() {
    (cd / && "$1" -I -c 'import importlib.util as u; print(u.find_spec("jtop").submodule_search_locations[0])')
}

# jtop's service refuses a client of another version, and only the newest has a wheel. So its own copy is taken.
match_jtop_service() {
    local program interpreter theirs ours
    if program=$(command -v jtop) && interpreter=$(sed -n '1s/^#! *\(.*env \)\?\([^ ]*\).*/\2/p' "$program") &&
        theirs=$(package_folder "$interpreter" 2>/dev/null) && [[ -z $(find -L "$theirs" ! -user root) ]]; then
        ours=$(package_folder "$environment/bin/python")
        rm -rf "$ours" && cp -rL "$theirs" "$ours"
    else
        echo "No jtop that belongs to root was found. Once it is installed, run this again to match its version."
    fi
}

# A PYTHONPATH that leads an application to the client must not hide the whole package. -I leaves the variable set,
# so the programs that `governor run` starts still see it.
isolate_command() {
    printf '%s\n' "#!$environment/bin/python -I" "from governor.cli.main import main" "main()" \
        >"$environment/bin/governor"
}

build_environment() {
    local version pip=("$environment/bin/python" -I -m pip --disable-pip-version-check --no-cache-dir --quiet)
    version=$("$python" -I -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    "$python" -I -c 'import ensurepip' 2>/dev/null || apt_install "python$version-venv"
    "$python" -I -m venv "$environment"
    # Ubuntu 18.04's pip does not know the aarch64 wheels, and would compile SciPy for hours.
    "${pip[@]}" install 'pip>=20.3'
    if ! "${pip[@]}" install systemd-python &>/dev/null; then
        local packages=(gcc libc6-dev libsystemd-dev pkg-config)
        [[ $python != /usr/bin/* ]] || packages+=("python$version-dev")
        apt_install "${packages[@]}"
    fi
    # A source build of jetson-stats would install its own service.
    "${pip[@]}" install --prefer-binary --only-binary numpy,scipy,pydantic-core,jetson-stats "${source_dir}[$extras]" ||
        fail "pip could not install governor; its message is above. The service is as it was."
    [[ ,$extras, != *,jtop,* ]] || match_jtop_service
    isolate_command
    (cd / && "$environment/bin/python" -I -c 'import scipy.optimize, systemd.daemon, governor.daemon.service') ||
        fail "The new environment does not work; the cause is above. The service is as it was."
    cp -r "$source_dir/docs" "$environment/docs"
    ln -s "$client_dir" "$environment/client"
    install -D -m 644 -t "$environment/systemd" "$source_dir"/systemd/governor*.{service,socket}
    install -D -m 755 -t "$environment/scripts" "$source_dir"/scripts/{uninstall,layout}.sh
}

switch_to() {
    ln -sfn "$1" "$prefix/next" && mv -T "$prefix/next" "$current"
    install -m 644 -t "$unit_dir" "$1"/systemd/governor*.{service,socket}
    if systemd_runs; then systemctl daemon-reload; fi
}

restart_service() {
    systemctl reset-failed governor.service governor.socket 2>/dev/null || true
    systemctl start governor.socket && systemctl restart governor.service 2>/dev/null
}

show_why_it_failed() {
    journalctl --sync 2>/dev/null || true
    journalctl --identifier governor --since "@$started_s" --output cat --no-pager >&2 || true
}

expose_command() {
    local shell
    ln -sfn "$current/bin/governor" "$command_link"
    for shell in "${!completions[@]}"; do
        if [[ $shell == bash ]] || command -v "$shell" >/dev/null; then
            mkdir -p "$(dirname "${completions[$shell]}")"
            _GOVERNOR_COMPLETE=${shell}_source "$command_link" >"${completions[$shell]}"
        fi
    done
}

# Releases up to 0.1.0 kept the client inside the environment. A mount follows its folder when that is moved.
keep_mounted_client() {
    if [[ -n $previous && -d $previous/client && ! -L $previous/client && ! -e $client_dir ]]; then
        mv -T "$previous/client" "$client_dir" && ln -s "$client_dir" "$previous/client"
    fi
}

publish_client() {
    local name directory
    mkdir -p "$client_dir/governor/offload"
    for name in __init__.py client.py py.typed $(cd "$source_dir/governor" && echo offload/*.py); do
        install -D -m 644 "$source_dir/governor/$name" "$client_dir/governor/.new"
        mv "$client_dir/governor/.new" "$client_dir/governor/$name"
    done
    rm -rf "$client_dir"/governor/{,offload/}__pycache__
    install -D -m 644 "$source_dir/include/governor.h" "$header"
    while read -r directory; do
        mkdir -p "$directory"
        echo "$client_dir" >"$directory/$client_pth"
    done < <(system_site_directories)
}

add_system_user() {
    getent passwd "$1" >/dev/null ||
        useradd --system --no-create-home --home-dir /nonexistent --shell /usr/sbin/nologin "${@:2}" "$1"
}

admit_user() {
    local user=${SUDO_USER:-root}
    if [[ $user != root && " $(id -nG "$user") " != *" governor "* ]]; then
        usermod -aG governor "$user"
        echo "Added $user to the group governor; that takes effect at the next login."
    fi
}

remove_unused_environments() {
    local directory
    for directory in "$prefix"/env.*; do
        [[ $directory == "$(readlink "$current")" ]] || rm -rf "$directory"
    done
    rmdir "$prefix" 2>/dev/null || true
}

require_root
command -v systemctl >/dev/null || fail "This system has no systemd. Run 'governor daemon' under your own init."
if [[ -z $python ]]; then
    find_python
elif ! python=$(command -v "$python") || ! suitable "$python"; then
    fail "--python needs a Python 3.8 or newer that belongs to root, outside the home directories."
fi

started_s=$(date +%s)
previous=$(readlink "$current" || true)
was_running=$(systemctl is-active governor.service 2>/dev/null || true)
# An upgrade must not take paho away from a fleet.
for service in "${fleet_services[@]}"; do
    if [[ $(systemctl is-enabled "$service.service" 2>/dev/null) == enabled ]] ||
        systemctl is-active --quiet "$service.service" 2>/dev/null; then extras+=,offload; fi
done
mkdir -p "$prefix"
trap remove_unused_environments EXIT
environment=$(mktemp -d "$prefix/env.XXXXXX")
chmod 755 "$environment"
echo "Building a private environment with $python"
build_environment

getent group governor >/dev/null || groupadd --system governor
add_system_user governor-agent --gid governor
add_system_user governor-coordinator --user-group
for config in governor.toml fleet.toml coordinator.toml; do
    [[ -e $config_dir/$config ]] || install -D -m 644 -t "$config_dir" "$source_dir/systemd/$config"
done
mkdir -p "$state_dir"
keep_mounted_client
switch_to "$environment"
expose_command
admit_user
systemctl enable --quiet governor.service governor.socket

installed="Installed $("$command_link" --version | tr -d ,)"
if ! systemd_runs; then
    echo "$installed. systemd is not running here, so the service starts at the next boot."
elif restart_service; then
    echo "$installed, and it is running. Next: sudo governor doctor"
elif [[ $was_running == active && -n $previous ]]; then
    show_why_it_failed
    switch_to "$previous"
    restart_service || true
    fail "The new version did not start, for the reason above. The previous one is back in place."
else
    show_why_it_failed
    echo "$installed, but the service did not start, for the reason above."
    echo "When that is mended, run: sudo systemctl start governor"
fi
if systemd_runs; then systemctl try-restart "${fleet_services[@]}" || true; fi
publish_client
