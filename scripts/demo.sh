#!/usr/bin/env bash
# Sets everything up, and runs the whole job on a simulated TX1.
set -euo pipefail

extras=""
# shellcheck source=scripts/setup.sh
. "$(dirname "${BASH_SOURCE[0]}")/setup.sh"
exec governor demo
