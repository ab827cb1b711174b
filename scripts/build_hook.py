"""Hatch's hook: compiles while installing, unless FRGM3D_PRECOMPILE=0. If that fails, the first run compiles."""

import os
import subprocess
import sys
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Precompile(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if os.environ.get("FRGM3D_PRECOMPILE") != "0":
            subprocess.run([sys.executable, "-B", os.path.join(self.root, "scripts", "precompile.py")], check=False)
