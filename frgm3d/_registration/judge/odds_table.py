"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -6.25,
    "firmness": 1.46,
    "stranded": -2.82,
    "support": 1.14,
    "conflict": -0.61,
    "overlap": 1.4,
    "unshared": 0.0,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -12.18,
            "support": 1.35,
            "unshared": -0.88,
            "conflict": -1.12,
            "stranded": -2.32,
            "overlap": 1.28,
            "blur": -0.05,
            "start": 0.64,
        },
        "slides": {"bias": 18.59, "firmness": 2.35, "start": 0.0},
        "rival": {"bias": -1.3, "lead": 7.78, "start": 9.18},
    },
    "object": {
        "no_fit": {
            "bias": -9.0,
            "overlap": 5.68,
            "conflict": -1.83,
            "stranded": -1.36,
            "support": 1.67,
            "blur": -0.5,
            "firmness": 0.3,
        },
        "slides": {"bias": 18.71, "firmness": 2.37},
        "rival": {"bias": -2.25, "lead": 7.93, "start": 8.06},
    },
    "contour": {"no_fit": {"bias": -5.5, "support": 8.0, "conflict": -5.0}, "rival": {"bias": -1.22, "lead": 6.71}},
    "points": {
        "no_fit": {"bias": -0.5, "support": 1.61},
        "strained": {"bias": -17.58, "conflict": -4.85},
        "slides": {"bias": 19.16, "firmness": 2.24},
        "rival": {"bias": -4.13, "lead": 8.31},
    },
    "crowd": {
        "no_fit": {"bias": -5.5, "support": 3.5},
        "strained": {"bias": -16.1, "conflict": -5.0},
        "no_partners": {"bias": -9.4, "blur": -8.0},
        "stranded": {"bias": -12.0, "stranded": -5.0},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -0.5, "lead": 6.0},
    },
    "bend": {
        "no_fit": {"bias": -15.02, "support": 3.15, "conflict": -1.16, "overlap": 1.78},
        "strained": {"bias": -4.41, "strain": -5.56, "excess": -1.73},
        "stranded": {"bias": -11.95, "stranded": -6.19},
        "slides": {"bias": 18.93, "firmness": 2.77, "start": 2.0},
        "rival": {"bias": -2.93, "lead": 5.84},
    },
    "warp": {
        "no_fit": {"bias": -30.9, "support": 7.26, "part": -5.83},
        "strained": {"bias": -3.78, "strain": -8.83},
        "stranded": {"bias": -8.86, "stranded": -7.97},
        "slides": {"bias": 19.26, "firmness": 3.79},
        "rival": {"bias": 1.93, "lead": 29.96},
    },
}
