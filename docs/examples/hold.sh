#!/bin/sh
# Makes a hold that outlives its connection, shows the status, and ends the hold.
set -eu

call() {
    printf '{"jsonrpc": "2.0", "id": 1, "method": "%s", "params": %s}\n' "$1" "$2" |
        socat -t 10 - "UNIX-CONNECT:${GOVERNOR_SOCKET:-/run/governor/governor.sock}"
}

call set_deadline '{"model": "resnet152", "deadline_ms": 320, "persist": true}'
call status '{}'
call release '{"model": "resnet152"}'
