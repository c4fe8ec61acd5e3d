#!/usr/bin/env bash
# Install a wheel, and then the last commit by its git URL, each into an empty environment outside
# the checkout, and run the demo. The wheel's installation is read-only while it runs.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"
export XDG_CACHE_HOME=$scratch/cache

# Root ignores permissions unless it gives up that right.
bound=()
if [ "$(id -u)" = 0 ] && setpriv --bounding-set=-dac_override true 2>/dev/null; then
  bound=(setpriv --bounding-set=-dac_override)
fi

install() { # name, source
  "${PYTHON:-python3}" -m venv "$1"
  "$1/bin/python" -m pip install --quiet --no-compile "$2"
}

demo() {
  "${bound[@]}" "$1/bin/bayesplank" demo --figure "$1.png" >"$1.txt"
  test "$(grep -c 'inside both intervals' "$1.txt")" = 2 && test -s "$1.png"
  "$1/bin/python" -c '
import importlib.resources as r, bayesplank as bp
assert r.files("bayesplank._display").joinpath("report.html").is_file()
print(bp.__file__, {name: len(bp.datasets.load(name)) for name in bp.datasets.names()})'
}

from_wheel() {
  "${PYTHON:-python3}" -m pip wheel --quiet --no-deps --wheel-dir dist "$root"
  install wheel dist/bayesplank-*.whl
  chmod -R a-w wheel
  if "${bound[@]}" touch wheel/probe 2>/dev/null; then
    echo "This user can write anywhere, so a read-only installation was not tested."
  fi
  demo wheel
}

from_wheel &
wheel=$!
if git -C "$root" rev-parse HEAD >/dev/null 2>&1; then
  install git "git+file://$root"
  demo git
else
  echo "This is no git checkout, so only the wheel was tested."
fi
wait "$wheel"
