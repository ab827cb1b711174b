#!/usr/bin/env bash
# Sets everything up and runs the demo. Arguments go to `frgm3d demo`.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh
.venv/bin/frgm3d demo "$@"
