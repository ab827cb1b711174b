"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -6.65,
    "firmness": 1.56,
    "stranded": -3.02,
    "support": 1.11,
    "conflict": -0.7,
    "overlap": 1.28,
    "unshared": 0.0,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -11.91,
            "support": 1.33,
            "unshared": -0.51,
            "conflict": -1.06,
            "stranded": -2.36,
            "overlap": 1.37,
            "blur": -0.14,
            "start": 0.56,
        },
        "slides": {"bias": 18.23, "firmness": 2.31, "start": 0.0},
        "rival": {"bias": -1.22, "lead": 8.1, "start": 9.89},
    },
    "object": {
        "no_fit": {
            "bias": -9.22,
            "overlap": 5.4,
            "conflict": -3.98,
            "stranded": -1.46,
            "support": 0.36,
            "blur": 0.0,
            "firmness": 1.48,
        },
        "slides": {"bias": 18.74, "firmness": 2.33},
        "rival": {"bias": -1.33, "lead": 9.36, "start": 8.06},
    },
    "contour": {"no_fit": {"bias": -5.5, "support": 8.0, "conflict": -5.0}, "rival": {"bias": -1.22, "lead": 6.71}},
    "points": {
        "no_fit": {"bias": -0.42, "support": 1.59},
        "strained": {"bias": -18.18, "conflict": -4.98},
        "slides": {"bias": 19.18, "firmness": 2.13},
        "rival": {"bias": -4.48, "lead": 8.76},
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
        "no_fit": {"bias": -14.62, "support": 3.11, "conflict": -1.14, "overlap": 2.01},
        "strained": {"bias": -4.31, "strain": -5.74, "excess": -1.61},
        "stranded": {"bias": -12.14, "stranded": -6.31},
        "slides": {"bias": 18.96, "firmness": 2.55, "start": 2.0},
        "rival": {"bias": -2.86, "lead": 5.59},
    },
    "warp": {
        "no_fit": {"bias": -30.8, "support": 7.23, "part": -5.79},
        "strained": {"bias": -3.87, "strain": -8.79},
        "stranded": {"bias": -8.62, "stranded": -8.31},
        "slides": {"bias": 19.46, "firmness": 3.83},
        "rival": {"bias": 2.03, "lead": 29.98},
    },
}
