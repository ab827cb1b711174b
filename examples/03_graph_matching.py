"""Find 40 points among 60 that are turned, scaled and shuffled."""

import numpy as np

import frgm3d

rng = np.random.default_rng(0)
points, order = rng.normal(size=(60, 2)), rng.permutation(60)
turned = 5 * points[order] @ np.array([[-0.6, 0.8], [-0.8, -0.6]])

first, second = frgm3d.Graph.from_points(points[:40]), frgm3d.Graph.from_points(turned)
for method in ("general", "euclidean"):
    matching = frgm3d.match(first, second, method=method)
    print(f"{method}: all 40 found: {np.array_equal(order[matching.indices], np.arange(40))}")
