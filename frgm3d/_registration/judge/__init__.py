"""The evidence for each map, and the verdict. The judge does not know which proposer a map came from."""
