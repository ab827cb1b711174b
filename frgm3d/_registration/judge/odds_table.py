"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -6.18,
    "firmness": 1.71,
    "stranded": -2.59,
    "support": 1.3,
    "conflict": -0.98,
    "overlap": 0.65,
    "unshared": -0.04,
    "smear": -5.48,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -11.98,
            "support": 1.55,
            "unshared": -1.05,
            "conflict": -0.44,
            "stranded": -2.51,
            "overlap": 1.28,
            "blur": 0.0,
            "smear": -5.03,
            "start": 1.99,
        },
        "slides": {"bias": 16.95, "firmness": 2.16, "start": 0.0},
        "rival": {"bias": -1.03, "lead": 8.45, "start": 10.16},
    },
    "object": {
        "no_fit": {
            "bias": -9.39,
            "overlap": 5.08,
            "conflict": -6.01,
            "stranded": -1.85,
            "support": 0.0,
            "blur": -0.1,
            "firmness": 2.53,
        },
        "slides": {"bias": 18.77, "firmness": 2.29},
        "rival": {"bias": -1.51, "lead": 10.87, "start": 8.06},
    },
    "contour": {
        "no_fit": {"bias": 12.5, "conflict": -9.0},
        "slides": {"bias": -9.5, "support": 8.0},
        "rival": {"bias": -1.22, "lead": 6.71},
    },
    "points": {
        "no_fit": {"bias": -0.38, "support": 1.58},
        "strained": {"bias": -19.25, "conflict": -5.22},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -4.73, "lead": 9.1},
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
        "no_fit": {"bias": -13.91, "support": 3.0, "conflict": -1.08, "overlap": 2.15},
        "strained": {"bias": -4.19, "strain": -5.95, "excess": -1.47},
        "stranded": {"bias": -12.51, "stranded": -6.49},
        "slides": {"bias": 18.98, "firmness": 2.42, "start": 2.0},
        "rival": {"bias": -2.66, "lead": 5.38},
    },
    "warp": {
        "no_fit": {"bias": -31.0, "support": 8.0, "part": -4.5},
        "strained": {"bias": -3.5, "strain": -9.0},
        "stranded": {"bias": -11.0, "stranded": -5.0},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -0.3, "lead": 30.0},
    },
}
