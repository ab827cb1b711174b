"""Written by scripts/calibrate.py: the weights of the score, and of each fault's curve."""

SCORE: dict[str, float] = {
    "bias": -13.51,
    "is_solid": 0.11,
    "support": 5.51,
    "overlap": 0.36,
    "extent": 6.4,
    "constraint": 0.91,
    "near_outliers": -3.21,
    "violations": -2.72,
    "same_color": 8.97,
    "missing": -4.78,
    "past_outline": -23.33,
}
FAULTS: dict[str, dict[str, float]] = {
    "no_fit": {
        "bias": -18.27,
        "support": 2.79,
        "extent": 2.17,
        "overlap": 0.74,
        "near_outliers": -1.07,
        "violations": -2.01,
        "same_color": 4.23,
        "past_outline": -14.59,
        "excess": -5.43,
        "misfit": -1.68,
        "is_solid": -3.7,
        "above_typical": 0.24,
        "start": 4.44,
    },
    "no_partners": {"bias": 13.01, "blur": -11.48, "support": 0.94},
    "strained": {"bias": -23.13, "strain": -5.62, "misfit": -4.51, "part": -2.38, "excess": -1.52},
    "stranded": {"bias": -9.14, "unmatched": -4.51},
    "slides": {"bias": 13.53, "constraint": 2.16, "slide_cost": 0.55},
    "rival": {"bias": -2.4, "lead": 1.09, "start": 8.38},
}
