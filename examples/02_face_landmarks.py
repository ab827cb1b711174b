"""Fit a face template to a scan, and carry its landmarks over."""

from pathlib import Path

import numpy as np

import frgm3d

DATA = Path(__file__).resolve().parent.parent / "data"

result = frgm3d.register(DATA / "face_template.ply", DATA / "face_scan.ply", model="nonrigid")
found = result.apply(frgm3d.read_landmarks(DATA / "face_template_landmarks.csv"))

truth = frgm3d.read_landmarks(DATA / "face_scan_landmarks.csv")
print(
    f"landmarks are {np.linalg.norm(found - truth, axis=1).mean():.1f} mm off on average, reliable: {result.reliable}"
)
result.screenshot("face.png")
