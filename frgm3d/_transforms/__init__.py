"""Maps of space: fit, apply, compose."""
