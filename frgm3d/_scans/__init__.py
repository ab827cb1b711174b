"""Many scans into one frame: which pairs to register, which links to believe, and the pose graph."""
