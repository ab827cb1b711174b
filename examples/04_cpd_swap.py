"""A pycpd script with one import changed, on a turn that CPD does not survive."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import frgm3d
from frgm3d.compat.pycpd import RigidRegistration  # was: from pycpd import RigidRegistration

source = frgm3d.read(Path(__file__).resolve().parent.parent / "data" / "scan_a.ply").points
turn = Rotation.from_euler("x", 150, degrees=True).as_matrix()
target = 2 * source @ turn + [100, 0, 50]

moved, (scale, rotation, shift) = RigidRegistration(X=target, Y=source).register()
print(f"scale {scale:.6f}, shift {shift.round(6)}, rotation found: {np.allclose(rotation, turn)}")
