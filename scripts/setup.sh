#!/usr/bin/env bash
# Installs frgm3d into .venv, with the system libraries that Open3D needs, and says what it installs.
# With --dev: also the test tools, a virtual screen for the viewer's tests, and a browser for the report's.
set -euo pipefail
cd "$(dirname "$0")/.."

# Keep in step with DEBIAN_PACKAGES in frgm3d/_base/libraries.py; a test compares them.
packages=(libusb-1.0-0 libgl1 libegl1 libx11-6 libudev1 libidn2-0 libgomp1)
project=.
if [ "${1:-}" = --dev ]; then
  packages+=(xvfb xdotool libgl1-mesa-dri libglx-mesa0 mesa-vulkan-drivers libvulkan1 chromium)
  project='.[dev]'
fi
python=${PYTHON:-python3}
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
  { echo "frgm3d needs Python 3.11 or newer; name one with PYTHON=..." >&2; exit 1; }
"$python" -c 'import ensurepip' 2>/dev/null || packages+=(python3-venv)

if command -v apt-get >/dev/null; then
  missing=()
  for package in "${packages[@]}"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -cx installed)" -gt 0 ] ||
      missing+=("$package")
  done
  if [ ${#missing[@]} -gt 0 ]; then
    echo "Installing system packages with apt-get: ${missing[*]}"
    root=()
    [ "$(id -u)" = 0 ] || root=(sudo)
    "${root[@]}" apt-get update -qq || echo "apt-get update failed; trying the package lists at hand" >&2
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
  fi
elif [ "$(uname)" = Linux ]; then
  echo "No apt-get here. If Open3D fails to load, install your system's equivalents of: ${packages[*]}"
fi

echo "Installing frgm3d and its Python dependencies (see pyproject.toml) into .venv"
[ -x .venv/bin/pip ] || "$python" -m venv .venv
.venv/bin/python -m pip install --quiet --disable-pip-version-check --editable "$project"
