#!/usr/bin/env bash
# Installs the last commit outside the checkout, from a wheel and from a git URL, and tries the commands there.
# It needs git, curl, the package index and about five minutes.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
demo_pid=
trap '[[ -z $demo_pid ]] || { kill "$demo_pid"; wait; }; rm -rf "$scratch"' EXIT
trap 'echo "Failed: $BASH_COMMAND" >&2' ERR
set -o errtrace
unset PYTHONPATH NUMBA_CACHE_DIR
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

now_ms() { date +%s%3N; }
get() { curl --silent --fail --compressed --noproxy '*' --max-time 120 "$@"; }
answers() { [[ $(get "$1") == *"$2"* ]]; }

wait_until() {
    local deadline=$((SECONDS + 300))
    until "$@"; do
        ((SECONDS < deadline)) && kill -0 "$demo_pid" || return 1
        sleep 0.2
    done
}

try_help() {
    local start_ms median_ms
    median_ms=$(for _ in {1..9}; do
        start_ms=$(now_ms)
        "$farfield" --help >/dev/null
        echo $(($(now_ms) - start_ms))
    done | sort -n | sed -n 5p)
    echo "  --help: $median_ms ms, the median of 9"
    ((median_ms < 500))
}

try_demo() {
    local start_ms url file
    start_ms=$(now_ms)
    : >demo.log
    "$farfield" demo >demo.log &
    demo_pid=$!
    wait_until grep -q http:// demo.log
    url=$(grep -o -m 1 'http://\S*' demo.log)
    wait_until answers "$url" '<title>farfield'
    echo -n "  demo, $1: the page after $(($(now_ms) - start_ms)) ms"
    wait_until answers "${url}api/v1/shot" '"status":"measured"'
    echo ", a shot after $(($(now_ms) - start_ms)) ms"
    for file in "$scratch"/source/daemon/outputs/page/static/*; do get "${url}static/${file##*/}" | cmp - "$file"; done
    answers "${url}static/plotly.min.js" 'plotly.js v'
    wait_until answers "${url}health" ok
    kill "$demo_pid"
    wait "$demo_pid"
    demo_pid=
}

try_install() {
    echo "From $1"
    mkdir "$scratch/$1" && cd "$scratch/$1"
    "${PYTHON:-python3}" -m venv venv
    venv/bin/pip install --constraint "$scratch/source/constraints.txt" "$2"
    farfield=$PWD/venv/bin/farfield
    try_help
    try_demo "first start"
    "$farfield" simulate --hours 1.2 --data data >/dev/null
    echo "  simulate and export: $("$farfield" export excess --data data | grep -c ,measured,) tones measured"
    "$farfield" export excess --data data | grep ,measured, >/dev/null
    "$farfield" report --data data --output report.html >/dev/null
    grep -q 'plotly.js v' report.html
    echo "  report: $(du -h report.html | cut -f 1)"
    "$farfield" deploy deploy >/dev/null
    diff --recursive --exclude '.*' deploy "$scratch/source/deploy"
    echo "  deploy: $(find deploy -type f | wc -l) files, the same as in the checkout"
    try_demo "second start"
}

git clone --quiet "$checkout" "$scratch/source"
"${PYTHON:-python3}" -m venv "$scratch/builder"
"$scratch/builder/bin/pip" wheel --no-deps --wheel-dir "$scratch" "$scratch/source"
try_install wheel "$scratch"/farfield-*.whl
try_install git "git+file://$checkout"
echo "Both installs work."
