"""Numbers as text, for the console and the pages alike. Imports no numerical library: --help loads it."""

from typing import Any


def matrix_text(matrix: Any) -> str:
    return "\n".join(" ".join(f"{value:23.16g}" for value in row) for row in matrix)
