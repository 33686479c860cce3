# Shared by the scripts in this folder. `work` is a scratch folder, removed at the end unless DEPLIFE_WORK names one.
work=${DEPLIFE_WORK:-$(mktemp -d)}
[ -n "${DEPLIFE_WORK:-}" ] || trap 'rm -rf "$work"' EXIT
mkdir -p "$work"
work=$(realpath "$work")

step() { printf '\n== %s (%d s)\n' "$1" "$SECONDS"; }

# need COMMAND DEBIAN_PACKAGE
need() {
  command -v "$1" >/dev/null && return
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" apt-get install -y -qq "$2" >/dev/null
}

# install_and_run_examples VENV REQUIREMENT: as a user would, away from the checkout.
install_and_run_examples() {
  local examples="$PWD/.ci/examples.py"
  python3 -m venv "$1"
  (cd "$work" && "$1/bin/pip" install -q "$2" && "$1/bin/deplife" --version && "$1/bin/python" "$examples")
}
