"""What the commands print."""

import json
import sys
from typing import Any

import frgm3d


def matrix_text(matrix: Any) -> str:
    return "\n".join(" ".join(f"{value:23.16g}" for value in row) for row in matrix)


def report(result: "frgm3d.Result", as_json: bool) -> None:
    distance = f"inlier distance: {result.inlier_distance!r}"
    if as_json:
        measures = {"fitness": result.fitness, "inlier_rmse": result.inlier_rmse, "reliable": result.reliable}
        print(json.dumps({"transformation": result.transformation.tolist(), **measures}))
        print(distance, file=sys.stderr)
    else:
        print(f"transformation:\n{matrix_text(result.transformation)}\nfitness: {result.fitness:.4f}")
        print(f"inlier RMSE: {result.inlier_rmse:.4g}\n{distance}\nreliable: {'yes' if result.reliable else 'NO'}")
    sys.stdout.flush()
    warn_if_unreliable(result)


def warn_if_unreliable(result: "frgm3d.Result") -> None:
    for reason in result.warnings:
        say("not reliable", reason)


def say(kind: str, message: object) -> None:
    """One line, with any control characters from a file or its name shown rather than obeyed."""
    print(
        f"{kind}: {''.join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))}", file=sys.stderr, flush=True
    )
