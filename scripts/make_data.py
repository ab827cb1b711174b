"""Write data/ and the demo's pair, from scripts/synthetic.py. Units are millimetres."""

from pathlib import Path

import numpy as np
import synthetic

import frgm3d

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    rng, rock, data = np.random.default_rng(1), synthetic.rock(3, detail=6), ROOT / "data"
    source, target = (50 * synthetic.scan(rock, np.array(way), 12_000, rng) for way in ([0.7, 0.1, 1], [-0.5, 0.3, 1]))
    pose = synthetic.random_pose(rng)
    pose[:3, 3] *= 70
    source, target = source.astype(np.float32), synthetic.moved(pose, target).astype(np.float32)
    np.savez_compressed(ROOT / "frgm3d" / "_demo_pair.npz", source=source, target=target, pose=pose)
    frgm3d.write(data / "scan_a.ply", source)
    frgm3d.write(data / "scan_b.ply", target)
    np.savetxt(data / "scan_a_to_b.txt", pose)

    template, other, marks = (
        synthetic.face(3000),
        synthetic.face(5000, phase=1),
        synthetic.face_surface(synthetic.FACE_MARKS),
    )
    change, pose = synthetic.bend(rng, other.vertices, 0.12), synthetic.random_pose(rng, scale=75)
    frgm3d.write(data / "face_template.ply", frgm3d.Shape(75 * template.vertices, template.faces))
    frgm3d.write(data / "face_template_landmarks.csv", 75 * marks)
    frgm3d.write(data / "face_scan.ply", synthetic.moved(pose, change(synthetic.sample(other, 10_000, rng))))
    frgm3d.write(data / "face_scan_landmarks.csv", synthetic.moved(pose, change(marks)))


if __name__ == "__main__":
    main()
