"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -3.41,
    "firmness": 1.64,
    "stranded": -1.96,
    "support": 0.96,
    "conflict": -1.01,
    "overlap": 0.52,
    "unshared": -0.46,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -11.97,
            "support": 1.95,
            "unshared": -2.41,
            "conflict": -0.78,
            "stranded": -2.08,
            "overlap": 1.4,
            "blur": 0.0,
            "start": 2.5,
        },
        "slides": {"bias": 19.47, "firmness": 2.51, "start": 2.36},
        "rival": {"bias": -0.64, "lead": 7.09, "start": 0.68},
    },
    "contour": {"no_fit": {"bias": -5.5, "support": 8.0, "conflict": -5.0}, "rival": {"bias": -1.22, "lead": 6.71}},
    "points": {
        "no_fit": {"bias": -5.5, "support": 3.5},
        "strained": {"bias": -16.1, "conflict": -5.0},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -0.5, "lead": 6.0},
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
        "no_fit": {"bias": -16.0, "support": 3.2, "conflict": -1.2, "overlap": 1.0},
        "strained": {"bias": -5.0, "strain": -4.5, "excess": -2.5},
        "stranded": {"bias": -12.0, "stranded": -5.0},
        "slides": {"bias": 20.0, "firmness": 2.8, "start": 2.0},
        "rival": {"bias": -0.5, "lead": 8.0},
    },
    "warp": {
        "no_fit": {"bias": -31.0, "support": 8.0, "part": -6.0},
        "strained": {"bias": -3.5, "strain": -9.0},
        "stranded": {"bias": -11.0, "stranded": -5.0},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -0.3, "lead": 30.0},
    },
}
