"""Watch a face deform, then look at the result. Needs a display."""

from pathlib import Path

import frgm3d

DATA = Path(__file__).resolve().parent.parent / "data"

template, scan = frgm3d.read(DATA / "face_template.ply"), frgm3d.read(DATA / "face_scan.ply")
with frgm3d.LiveView(template, scan) as view:
    result = frgm3d.register(template, scan, model="nonrigid", callback=view)
result.show()
