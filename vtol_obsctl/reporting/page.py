"""The parts of a self-contained HTML page. All text is escaped, but for a section's heading and body."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #f3f5f7; margin: 0 }
main { max-width: 980px; margin: 0 auto; padding: 24px 16px 48px }
h1 { font-size: 24px; margin: 0 0 8px; overflow-wrap: anywhere }
h2 { font-size: 17px; margin: 0 }
section, .card { background: white; border: 1px solid #e1e5ea; border-radius: 8px }
section { margin-top: 16px; padding: 16px 20px }
img { display: block; width: 100%; margin-top: 8px }
small, .caption { color: #616e7c; font-size: 13px; margin: 0 }
.outcome { border-radius: 4px; padding: 3px 10px; font-weight: 600; background: #dff5e8; color: #05603a }
.failed { background: #fde4e1; color: #a1180c }
.cards, .frames { display: flex; flex-wrap: wrap; gap: 10px; margin-top: 16px }
.card { flex: 1 1 120px; padding: 10px 12px }
.card b { display: block; font-size: 19px; white-space: nowrap }
figure { flex: 0 1 48%; margin: 0 }
table { border-collapse: collapse; width: 100%; margin-top: 8px; font-size: 14px }
th, td { text-align: left; padding: 4px 16px 4px 0; border-top: 1px solid #edf0f3; overflow-wrap: anywhere }
th { border: 0; color: #616e7c; font-weight: 500 }
ul { margin: 8px 0 0; padding-left: 20px }
"""


def document(title: str, parts: Sequence[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<main>\n"
        + "\n".join([f"<h1>{escape(title)}</h1>", *parts])
        + "\n</main>\n</body>\n</html>\n"
    )


def outcome(words: str, ok: bool) -> str:
    return f'<span class="outcome{"" if ok else " failed"}">{escape(words)}</span>'


def cards(entries: Iterable[Sequence[str]]) -> str:
    card = '<div class="card"><small>{}</small><b>{}</b><small>{}</small></div>'
    return '<div class="cards">' + "".join(card.format(*map(escape, entry)) for entry in entries) + "</div>"


def section(heading: str, body: str) -> str:
    return f"<section><h2>{heading}</h2>{body}</section>"


def image(data: bytes, description: str) -> str:
    kind = "png" if data.startswith(b"\x89PNG") else "jpeg"
    return (
        f'<img alt="{escape(description)}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{name}</th>" for name in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><tr>{head}</tr>{body}</table>"
