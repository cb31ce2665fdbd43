"""The pieces of a self-contained page. Each escapes the text that it is given."""

import base64
import io
import warnings
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from typing import TYPE_CHECKING

from sklearn_itemimpute._utils import TabularResult, cells_of, notes_of, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def page(title: str, parts: Iterable[str]) -> str:
    """Return the document around some markup."""
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return _PAGE.format(title=escape(title), style=style, body="\n".join(parts))


def section(name: str, title: str, *parts: str) -> str:
    """Return a part of the first screen. ``name`` is its class."""
    return f'<section class="{name}"><h2>{escape(title)}</h2>{"".join(parts)}</section>'


def folded(title: str, *parts: str) -> str:
    """Return markup that unfolds on a click, and in print; or nothing, if there is none."""
    body = "".join(parts)
    if not body:
        return ""
    return f"<details><summary>{escape(title)}</summary>{body}</details>"


def heading(text: str) -> str:
    """Return a heading within a folded part."""
    return f"<h3>{escape(text)}</h3>"


def paragraph(*sentences: str) -> str:
    """Join the sentences that are not empty."""
    text = " ".join(sentence for sentence in sentences if sentence)
    return f"<p>{escape(text)}</p>" if text else ""


def bullets(entries: Iterable[object]) -> str:
    """Return a list, or nothing."""
    items = "".join(f"<li>{escape(str(entry))}</li>" for entry in entries)
    return f"<ul>{items}</ul>" if items else ""


def table(result: TabularResult, *, notes: bool = True) -> str:
    """Return all of a result's rows."""
    header, *rows = cells_of(result)
    titles = [escape(cell).replace("_", " ") for cell in header]
    head = "".join(f'<th scope="col">{title}</th>' for title in titles)
    body = "".join(_table_row(name, cells) for name, *cells in rows)
    markup = f'<div class="wide"><table><thead><tr>{head}</tr></thead>{body}</table></div>'
    if notes:
        markup += paragraph(*notes_of(result))
    return markup


def _table_row(name: str, cells: Iterable[str]) -> str:
    # The non-breaking space keeps an interval on one line.
    texts = [escape(cell).replace(", ", ",&nbsp;") for cell in cells]
    markup = "".join(f"<td>{text}</td>" for text in texts)
    return f'<tr><th scope="row">{escape(name)}</th>{markup}</tr>'


def image(figure: "Figure", description: str) -> str:
    """Embed a figure, and close it."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # savefig would lay out and draw the figure twice.
        figure.set_dpi(150)
        canvas = require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
        canvas.print_png(buffer, metadata={"Software": None})
    require("matplotlib.pyplot", "plot").close(figure)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    source = f"data:image/png;base64,{encoded}"
    return f'<div class="wide"><img alt="{escape(description)}" src="{source}"></div>'
