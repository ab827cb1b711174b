"""A shape model of eight faces that differ in width, and a face that lacks one side, completed by it."""

import numpy as np

import frgm3d

face = frgm3d.read("data/face_template.ply")
widths = np.linspace(0.85, 1.15, 8)
model = frgm3d.build_shape_model([frgm3d.Shape(face.points * [width, 1, 1], face.triangles) for width in widths])
print(f"the first mode holds {model.variances[0] / model.variances.sum():.0%} of the variance")
print(f"its scores follow the width with a correlation of {abs(np.corrcoef(model.scores[:, 0], widths)[0, 1]):.3f}")

whole = face.points * [1.1, 1, 1]
seen = whole[:, 0] < 30
filled = model.fit(whole[seen]).apply(model.mean.points)
print(f"the missing side is placed within {np.linalg.norm(filled - whole, axis=1)[~seen].mean():.1f} mm")
