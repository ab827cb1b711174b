"""The parts of a page. Every text is escaped here, and every picture is inside the file."""

import base64
import html
import io
from collections.abc import Iterable
from importlib import resources
from typing import Any

from .._base.aliases import PathLike
from .._io.atomic import replacing


def tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"


def banner(good: bool, headline: str, reasons: Iterable[str], sentence: str = "") -> str:
    items = "".join(tag("li", reason) for reason in reasons)
    opening = '<div class="good">' if good else '<div class="bad">'
    listed = f"<ul>{items}</ul>" if items else ""
    return f"{opening}{tag('strong', headline)} {html.escape(sentence)}{listed}</div>"


def table(rows: dict[str, str]) -> str:
    return (
        "<table>"
        + "".join(f"<tr>{tag('th', name)}{tag('td', value)}</tr>" for name, value in rows.items())
        + "</table>"
    )


def listing(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = ["".join(tag("th", name) for name in header), *("".join(tag("td", cell) for cell in row) for row in rows)]
    return '<div class="wide"><table>' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def picture(figure: Any, description: str, kind: str = "png") -> str:
    """A shaded surface is far smaller as "jpeg"."""
    figure.savefig(data := io.BytesIO(), format=kind, dpi=130)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/{kind};base64,{encoded}">'


def page(title: str, parts: list[str]) -> str:
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    body = "\n".join(parts)
    head += f"{tag('title', title)}<style>{style}</style>"
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'


def write_page(path: PathLike, title: str, parts: list[str]) -> None:
    text = page(title, [tag("h1", title), *parts])
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))
