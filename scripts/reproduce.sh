#!/usr/bin/env bash
# Repeats the paper's experiments: plots go to build/reproduction, or the folder given, and the table into the docs.
set -euo pipefail

scripts=$(dirname "${BASH_SOURCE[0]}")
# shellcheck source=scripts/setup.sh
. "$scripts/setup.sh"
exec python "$scripts/reproduce.py" "$@"
