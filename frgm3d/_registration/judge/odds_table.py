"""Written by scripts/fit_odds.py: for each kind of data and each fault, the weights of the measures."""

RANK: dict[str, float] = {
    "bias": -6.49,
    "firmness": 1.74,
    "stranded": -2.62,
    "support": 1.23,
    "conflict": -1.2,
    "overlap": 0.59,
    "unshared": 0.0,
    "smear": -7.53,
}
ODDS: dict[str, dict[str, dict[str, float]]] = {
    "surfaces": {
        "no_fit": {
            "bias": -12.2,
            "support": 1.51,
            "unshared": -0.44,
            "conflict": -1.48,
            "stranded": -1.78,
            "overlap": 0.55,
            "blur": 0.0,
            "smear": -7.56,
            "start": 0.84,
        },
        "slides": {"bias": 17.69, "firmness": 2.26, "start": 0.0},
        "rival": {"bias": -0.97, "lead": 8.01, "start": 10.26},
    },
    "object": {
        "no_fit": {
            "bias": -9.28,
            "overlap": 5.25,
            "conflict": -5.12,
            "stranded": -1.71,
            "support": 0.01,
            "blur": -0.0,
            "firmness": 1.88,
        },
        "slides": {"bias": 18.75, "firmness": 2.33},
        "rival": {"bias": -1.18, "lead": 10.03, "start": 8.06},
    },
    "contour": {"no_fit": {"bias": -5.5, "support": 8.0, "conflict": -5.0}, "rival": {"bias": -1.22, "lead": 6.71}},
    "points": {
        "no_fit": {"bias": -0.39, "support": 1.58},
        "strained": {"bias": -18.73, "conflict": -5.1},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -4.65, "lead": 8.98},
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
        "no_fit": {"bias": -14.25, "support": 3.06, "conflict": -1.11, "overlap": 2.11},
        "strained": {"bias": -4.24, "strain": -5.86, "excess": -1.53},
        "stranded": {"bias": -12.33, "stranded": -6.4},
        "slides": {"bias": 18.97, "firmness": 2.46, "start": 2.0},
        "rival": {"bias": -2.75, "lead": 5.46},
    },
    "warp": {
        "no_fit": {"bias": -31.0, "support": 8.0, "part": -4.5},
        "strained": {"bias": -3.5, "strain": -9.0},
        "stranded": {"bias": -11.0, "stranded": -5.0},
        "slides": {"bias": 19.0, "firmness": 3.0},
        "rival": {"bias": -0.3, "lead": 30.0},
    },
}
