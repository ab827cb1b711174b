"""Match two noisy copies of a directed network, of which five pairs are known."""

import numpy as np

import frgm3d

rng = np.random.default_rng(0)
links = (rng.random((200, 200)) < 0.05) * rng.integers(1, 10, (200, 200))
first = links * (rng.random(links.shape) < 0.8)
order = rng.permutation(200)
second = (links * (rng.random(links.shape) < 0.8))[np.ix_(order, order)]
truth = np.argsort(order)

seeds = [(node, truth[node]) for node in range(5)]
matching = frgm3d.match(frgm3d.Graph.from_network(first), frgm3d.Graph.from_network(second), seeds=seeds)
print(f"right: {np.mean(matching.indices == truth):.0%}, reliable: {matching.reliable}")
