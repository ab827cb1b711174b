"""Register two partial scans, and write the moved one."""

from pathlib import Path

import frgm3d

DATA = Path(__file__).resolve().parent.parent / "data"

source, target = frgm3d.read(DATA / "scan_a.ply"), frgm3d.read(DATA / "scan_b.ply")
result = frgm3d.register(source, target)

print(result.transformation.round(3))
print(f"fitness {result.fitness:.2f}, reliable: {result.reliable}")
frgm3d.write("scan_a_moved.ply", result.apply(source))
result.screenshot("two_scans.png")
