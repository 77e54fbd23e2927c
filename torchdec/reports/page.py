"""A report as one HTML page that needs no other file."""

import base64
import html
from collections.abc import Mapping, Sequence
from importlib.resources import files

from ..support.text import plain
from .figures import Picture
from .table import Entry, Table, is_bold, text_of


def _text(text: str) -> str:
    return html.escape(plain(text))


def _entry(entry: Entry) -> str:
    return f"<b>{_text(text_of(entry))}</b>" if is_bold(entry) else _text(text_of(entry))


def _table(table: Table) -> str:
    ours = len(table.columns) - table.published
    classes = [
        " ".join(["number"] * table.is_numeric(index) + ["published"] * (index >= ours))
        for index in range(len(table.columns))
    ]

    def row(tag: str, entries: Sequence[Entry]) -> str:
        cells = (f'<{tag} class="{kind}">{_entry(entry)}</{tag}>' for kind, entry in zip(classes, entries, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = row("th", table.columns)
    if table.published:
        published = f'<th colspan="{table.published}" class="published">published</th>'
        head = f'<tr><th></th><th colspan="{ours - 1}">torchdec</th>{published}</tr>{head}'
    body = "\n".join(row("td", entries) for entries in table.rows)
    lead = f'<p class="lead">{_text(table.lead)}</p>' if table.lead else ""
    return (
        f'<h3>{_text(table.title)}</h3>{lead}<div class="scroll">'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
        f"<p>{_text(table.note)}</p>"
    )


def _figure(picture: Picture) -> str:
    source, caption = f"data:image/svg+xml;base64,{base64.b64encode(picture.data).decode()}", _text(picture.caption)
    return f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def as_html(about: str, sections: Mapping[str, Sequence[Table | Picture]]) -> str:
    sections = {title: parts for title, parts in sections.items() if parts}
    links = "".join(f'<a href="#part{index}">{title}</a>' for index, title in enumerate(sections))
    body = "\n".join(
        f'<h2 id="part{index}">{title}</h2>'
        + "\n".join(_table(part) if isinstance(part, Table) else _figure(part) for part in parts)
        for index, (title, parts) in enumerate(sections.items())
    )
    style = (files(__package__) / "page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><title>torchdec study</title>'
        f"<style>{style}</style></head>\n<body><h1>torchdec study</h1><nav>{links}</nav>\n"
        f"{body}<footer><p>{_text(about)}</p></footer></body></html>\n"
    )
