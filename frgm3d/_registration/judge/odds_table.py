"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -5.52,
    "firmness": 1.6,
    "stranded": -2.83,
    "support": 1.04,
    "conflict": -0.71,
    "overlap": 1.3,
    "unshared": 0.0,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -12.1,
            "support": 1.43,
            "unshared": -1.95,
            "conflict": -0.9,
            "stranded": -2.26,
            "overlap": 1.13,
            "blur": -0.05,
            "start": 1.03,
        },
        "slides": {"bias": 19.08, "firmness": 2.42, "start": 0.0},
        "rival": {"bias": -1.0, "lead": 7.22, "start": 5.91},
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
