"""What the commands print."""

import json
import math
import sys
from typing import Any

import frgm3d

from .._report.text import matrix_text


def report(result: "frgm3d.Result", as_json: bool) -> None:
    distance = f"inlier distance: {result.inlier_distance!r}"
    if as_json:
        measures: dict[str, Any] = {
            "fitness": result.fitness,
            "inlier_rmse": result.inlier_rmse,
            "reliable": result.reliable,
        }
        error = result.uncertainty
        measures |= {
            "uncertainty": error if error is not None and math.isfinite(error) else None,
            "mirrored": result.mirrored,
        }
        measures["alternatives"] = [other.transformation.tolist() for other in result.alternatives]
        print(json.dumps({"transformation": result.transformation.tolist(), **measures}))
        print(distance, file=sys.stderr)
    else:
        print(f"transformation:\n{matrix_text(result.transformation)}\nfitness: {result.fitness:.4f}")
        print(f"inlier RMSE: {result.inlier_rmse:.4g}\n{distance}")
        if result.uncertainty is not None:
            print(f"uncertainty: {result.uncertainty:.2g}")
        print("mirrored: yes\n" * result.mirrored + f"reliable: {'yes' if result.reliable else 'NO'}")
        for k, other in enumerate(result.alternatives, 1):
            print(f"alternative {k}:\n{matrix_text(other.transformation)}")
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
