"""From a collection of scans to a mean shape and its modes of variation."""
