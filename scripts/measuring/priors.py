"""Which features each curve has, and the weights that the calibration starts from.

They are the centre of a weak Gaussian prior. They matter only for a fault that the problems seldom show.
"""

SCORE: dict[str, float] = {
    "bias": -12,
    "is_solid": 0,
    "support": 5,
    "overlap": 1,
    "extent": 5,
    "constraint": 1,
    "near_outliers": -3,
    "violations": -3,
    "same_color": 8,
    "missing": -5,
    "past_outline": -20,
}
FAULTS: dict[str, dict[str, float]] = {
    "no_fit": {
        "bias": -13,
        "support": 3,
        "extent": 3,
        "overlap": 1,
        "near_outliers": -2,
        "violations": -2,
        "same_color": 4,
        "past_outline": -10,
        "excess": -4,
        "misfit": -1,
        "is_solid": 0,
        "above_typical": 0.2,
        "start": 2,
    },
    "no_partners": {"bias": 10, "blur": -8, "support": 1},
    "strained": {"bias": -20, "strain": -3, "misfit": -4, "part": -2, "excess": -1},
    "stranded": {"bias": -11, "unmatched": -6},
    "slides": {"bias": 19, "constraint": 2.3, "slide_cost": 0.5},
    "rival": {"bias": -2, "lead": 1, "start": 9},
}
