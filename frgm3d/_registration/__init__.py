"""From two shapes to a result: hypotheses, alternation, refinement, verification."""
