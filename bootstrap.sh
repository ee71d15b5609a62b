#!/usr/bin/env bash
# Builds .venv with the pinned packages, and installs or names missing system libraries.
# With --test-programs, it does only that for the programs that `make test-middle` needs.
set -euo pipefail
cd "$(dirname "$0")"

fail() { echo "error: $*" >&2; exit 1; }

find_python() {
  local candidate
  for candidate in ${PYTHON:-} python3.12 python3.13 python3.14 python3 \
    "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python \
    "$(uv python find '>=3.12' 2>/dev/null || true)"; do
    if "$candidate" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  fail "found no Python 3.12 or newer with venv support. Install one, or set PYTHON to its path."
}

# gmsh needs the first seven, and pyvista the last two to render with no display.
missing_packages() {
  local libraries pair
  libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
  for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1 \
    libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 \
    libgomp.so.1:libgomp1 libEGL.so.1:libegl1 libEGL_mesa.so.0:libegl-mesa0; do
    [[ $libraries == *"${pair%:*}"* ]] || echo "${pair#*:}"
  done
  compgen -G '/usr/lib*/dri/swrast_dri.so' >/dev/null ||
    compgen -G '/usr/lib/*/dri/swrast_dri.so' >/dev/null || echo libgl1-mesa-dri
  command -v cc >/dev/null || echo build-essential
}

# The tests of movies and of web pages need these.
missing_test_programs() {
  command -v ffmpeg >/dev/null || echo ffmpeg
  command -v chromium >/dev/null || command -v chromium-browser >/dev/null || echo chromium
}

# Installs the packages that the named function lists, or without root says how to.
install_or_name() {
  local missing
  mapfile -t missing < <("$1")
  ((${#missing[@]})) || return 0
  if ((EUID == 0)) && command -v apt-get >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}"
  else
    fail "system packages are missing. On Debian or Ubuntu: sudo apt-get install ${missing[*]}"
  fi
}

if [[ ${1:-} == --test-programs ]]; then
  install_or_name missing_test_programs
  exit
fi

[[ $(uname -sm) == "Linux x86_64" ]] ||
  fail "the DOLFINx wheel is for Linux x86-64. Use conda-forge: see docs/installation.md."
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "glibc 0")
printf '%s\n' "glibc 2.34" "$glibc" | sort --version-sort --check=quiet ||
  fail "the DOLFINx wheel needs glibc 2.34 or newer. Use conda-forge: see docs/installation.md."
python=$(find_python)

install_or_name missing_packages

[[ -x .venv/bin/pip ]] || "$python" -m venv .venv
echo "Installing femretina and its dependencies into .venv"
.venv/bin/pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev]'
