#!/usr/bin/env bash
# Restores the clocks and removes the service. Profiles and the config stay, unless --purge is given.
set -euo pipefail

# shellcheck source=scripts/layout.sh
. "$(dirname "${BASH_SOURCE[0]}")/layout.sh"

usage="Usage: sudo scripts/uninstall.sh [--purge]"
case $* in
    "" | --purge) ;;
    -h | --help) echo "$usage" && exit ;;
    *) echo "$usage" >&2 && exit 2 ;;
esac
require_root

for service in "${fleet_services[@]}"; do
    if systemd_runs && [[ -e $unit_dir/$service.service ]]; then systemctl stop "$service.service"; fi
done
if systemd_runs && [[ -e $unit_dir/governor.service ]]; then
    systemctl stop governor.service governor.socket
fi
# Stopping restores too. This makes sure of it, while the program that can is still here.
if [[ -x $current/bin/governor ]] && ! "$current/bin/governor" restore --after-stop; then
    fail "The clocks could not be restored, so nothing was removed. Reboot, and run this again."
fi

systemctl disable --quiet governor.service governor.socket 2>/dev/null || true
for service in "${fleet_services[@]}"; do
    systemctl disable --quiet "$service.service" 2>/dev/null || true
    rm -f "$unit_dir/$service.service"
    if getent passwd "$service" >/dev/null; then
        userdel "$service" || echo "The user $service stays, for the reason above."
    fi
done
rm -rf "$unit_dir"/governor.{service,socket} "$prefix" /run/governor
rm -f "$command_link" "$header" "${completions[@]}" "$state_dir/holds.json"
while read -r directory; do
    rm -f "$directory/$client_pth"
done < <(system_site_directories)
if getent group governor >/dev/null; then
    groupdel governor || echo "The group governor stays, for the reason above."
fi

if [[ $* == --purge ]]; then
    rm -rf "$state_dir" "$coordinator_state_dir" "$config_dir" "$unit_dir"/governor.{service,socket}.d
    for service in "${fleet_services[@]}"; do rm -rf "$unit_dir/$service.service.d"; done
    kept="Its profiles and config are gone too."
else
    kept="Profiles stay in $state_dir and the config in $config_dir; --purge removes them."
fi
if systemd_runs; then
    systemctl daemon-reload
    systemctl reset-failed governor.service governor.socket "${fleet_services[@]}" 2>/dev/null || true
fi
echo "governor is removed, and the clocks are the board's own. $kept"
