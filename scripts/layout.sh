# Where an installation lives; sourced by install.sh and uninstall.sh.
# shellcheck shell=bash disable=SC2034

prefix=/opt/governor
current=$prefix/current
# Containers mount this, so it is never replaced: only the files in it are.
client_dir=$prefix/client
command_link=/usr/local/bin/governor
header=/usr/local/include/governor.h
unit_dir=/etc/systemd/system
config_dir=/etc/governor
state_dir=/var/lib/governor
client_pth=governor-client.pth
# Each runs as a user of its own name, and is off until it is enabled.
fleet_services=(governor-agent governor-coordinator)
coordinator_state_dir=/var/lib/governor-coordinator
declare -A completions=(
    [bash]=/usr/share/bash-completion/completions/governor
    [zsh]=/usr/local/share/zsh/site-functions/_governor
    [fish]=/usr/share/fish/vendor_completions.d/governor.fish
)

fail() {
    printf '%s\n' "Error: $1" "${@:2}" >&2
    exit 1
}

require_root() {
    ((EUID == 0)) || fail "This needs root. Run it with sudo."
}

systemd_runs() {
    [[ -d /run/systemd/system ]]
}

# One for each system Python that can run the client, JetPack 4's 3.6 included.
system_site_directories() {
    local interpreter
    for interpreter in /usr/bin/python3 /usr/bin/python3.{?,??}; do
        "$interpreter" -I -c 'import site, sys; sys.version_info >= (3, 6) and print(site.getsitepackages()[0])' \
            2>/dev/null || true
    done | sort -u
}
