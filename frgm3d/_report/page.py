"""The parts of a page. Every text is escaped here, and every picture is inside the file."""

import base64
import html
import io
from collections.abc import Iterable
from typing import Any

from .._base.aliases import PathLike
from .._io.atomic import replacing

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d232a; max-width: 64rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2rem }
img { max-width: 100%; height: auto } pre { background: #f3f5f7; padding: .8rem; overflow-x: auto; font-size: .85rem }
table { border-collapse: collapse } th, td { text-align: left; padding: .2rem 1.5rem .2rem 0; vertical-align: top }
tr + tr { border-top: 1px solid #e2e6ea } th { font-weight: 500; color: #4a5561 }
.good, .bad { padding: .6rem 1rem; border-left: .4rem solid } ul { margin: .3rem 0 }
.good { background: #e8f5ec; border-color: #1e7a3c } .bad { background: #fdeceb; border-color: #b3261e }
"""


def tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"


def banner(good: bool, headline: str, reasons: Iterable[str]) -> str:
    items = "".join(tag("li", reason) for reason in reasons)
    return f'<div class="{"good" if good else "bad"}">{tag("strong", headline)}{items and f"<ul>{items}</ul>"}</div>'


def table(rows: dict[str, str]) -> str:
    return (
        "<table>"
        + "".join(f"<tr>{tag('th', name)}{tag('td', value)}</tr>" for name, value in rows.items())
        + "</table>"
    )


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def picture(figure: Any, description: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png", dpi=130)
    encoded = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{encoded}">'


def write_page(path: PathLike, title: str, parts: list[str]) -> None:
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    body = "\n".join([tag("h1", title), *parts])
    page = f'<!doctype html>\n<html lang="en"><head>{head}{tag("title", title)}<style>{STYLE}</style></head>\n'
    with replacing(path) as file:
        file.write(f"{page}<body>\n{body}\n</body></html>\n".encode(errors="backslashreplace"))
