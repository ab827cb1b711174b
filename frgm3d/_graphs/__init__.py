"""The public front of graph matching."""
