# Sourced by .ci/run: times its stages, and reports them all at the end with the failed ones last.
# shellcheck shell=bash

stage_logs=$(mktemp -d)
# Each background job gets a process group, so that it can be ended whole and its tests still get Ctrl-C.
set -m

# `stage NAME COMMAND…` keeps the command's output for the report. Its failure fails the run, but stops no other stage.
stage() {
    local name=$1 started_s=$SECONDS status result=passed
    shift
    echo "$name: not finished" >"$stage_logs/$name.result"
    # In a condition, the command would run without -e.
    set +e
    (set -e +m && "$@") </dev/null >"$stage_logs/$name.log" 2>&1
    status=$?
    set -e
    ((status == 0)) || result="FAILED with status $status"
    echo "$name: took $((SECONDS - started_s)) s, until $SECONDS s, and $result" | tee "$stage_logs/$name.result"
}

passed() {
    grep -q 'and passed$' "$stage_logs/$1.result"
}

report_stages() {
    local status=$? job file name good=() bad=()
    for job in $(jobs -p); do kill -- "-$job" 2>/dev/null || true; done
    for file in "$stage_logs"/*.result; do
        name=$(basename "$file" .result)
        if passed "$name"; then good+=("$name"); else bad+=("$name"); fi
    done
    for name in "${good[@]}" "${bad[@]}"; do
        echo "== $name"
        cat "$stage_logs/$name.log"
    done
    echo "== All stages, in $SECONDS s"
    cat "$stage_logs"/*.result
    rm -rf "$stage_logs"
    exit $((status || ${#bad[@]}))
}

trap report_stages EXIT
trap 'exit 1' INT TERM
