# Sourced by the other scripts: makes and activates a virtual environment with this checkout installed.
# PYTHON picks the interpreter, VENV the folder, and `extras` the optional dependencies.
# shellcheck shell=bash

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate candidates=(python3 python3.{14,13,12,11,10,9,8})
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 8))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "Error: this needs Python 3.8 or newer. On JetPack 4: sudo apt-get install python3.8 python3.8-venv" >&2
    return 1
}

prepare_environment() {
    local venv=${VENV:-$checkout/.venv} wanted=${extras-plot} python stamp
    if [[ ! -x $venv/bin/pip ]]; then
        python=$(find_python) || return
        # On failure Debian's Python names the package to install.
        "$python" -m venv "$venv" || return
    fi
    stamp=$venv/installed-$(echo "$checkout $wanted" | cat - "$checkout/pyproject.toml" | cksum | tr ' ' -)
    if [[ ! -e $stamp ]]; then
        echo "Installing into $venv" >&2
        local install=("$venv/bin/python" -m pip --disable-pip-version-check --quiet install)
        # Older pips cannot install a pyproject.toml project in place.
        "${install[@]}" 'pip>=21.3' && "${install[@]}" --prefer-binary -e "$checkout${wanted:+[$wanted]}" || return
        touch "$stamp"
    fi
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
}

prepare_environment
