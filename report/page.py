"""One HTML file that holds all that it needs. Every text is escaped here, and nowhere else."""

import os
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Literal, NamedTuple

import msgspec

from .figure import Figure, Options
from .saving import saving


class Verdict(NamedTuple):
    tone: Literal["good", "doubt", "bad"]
    headline: str
    details: Sequence[str] = ()


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title = title
        self._parts = [f"<header><h1>{_text(title)}</h1><p>{_text(subtitle)}</p></header>"]
        self._figures: list[Options] = []

    def verdict(self, verdict: Verdict) -> None:
        details = "".join(f"<p>{_text(detail)}</p>" for detail in verdict.details)
        self._parts.append(
            f'<div id="verdict" class="{verdict.tone}"><h2>{_text(verdict.headline)}</h2>{details}</div>'
        )

    def key_figures(self, figures: Mapping[str, tuple[str, str]]) -> None:
        """By name: the value, and a remark in small type."""
        cards = (
            f"<div><dt>{_text(name)}</dt><dd>{_text(value)}<small>{_text(remark)}</small></dd></div>"
            for name, (value, remark) in figures.items()
        )
        self._parts.append(f"<dl>{''.join(cards)}</dl>")

    def section(self, heading: str, note: str = "") -> None:
        self._parts.append(f"<h2>{_text(heading)}</h2>" + f'<p class="note">{_text(note)}</p>' * bool(note))

    def plots(self, *figures: Figure) -> None:
        """Several go side by side. One with nothing to show is left out."""
        drawn = [figure.as_dict() for figure in figures if figure.traces]
        self._figures += drawn
        boxes = "".join(f'<div class="plot" style="height:{figure["layout"]["height"]}px"></div>' for figure in drawn)
        self._parts.append(f'<div class="plots">{boxes}</div>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """The last cell of a short row takes the columns that are left."""

        def row(cells: Sequence[str], tag: str) -> str:
            options = [' class="long"' * (len(cell) > 40) for cell in cells]
            options[-1] += f' colspan="{len(header) - len(cells) + 1}"' * (len(cells) < len(header))
            parts = (f"<{tag}{option}>{_text(cell)}</{tag}>" for option, cell in zip(options, cells, strict=True))
            return f"<tr>{''.join(parts)}</tr>"

        body = "\n".join(row(cells, "td") for cells in rows)
        self._parts.append(f'<div class="table"><table>{row(header, "th")}{body}</table></div>')

    def write(self, path: Path) -> None:
        own = files(__package__)
        page = Template((own / "page.html").read_text(encoding="utf-8")).substitute(
            title=_text(self._title),
            style=(own / "page.css").read_text(encoding="utf-8"),
            body="\n".join(self._parts),
            figures=msgspec.json.encode(self._figures, enc_hook=lambda scalar: scalar.item())
            .decode()
            .replace("<", "\\u003c"),
            script=(own / "page.js").read_text(encoding="utf-8"),
        )
        before, _, after = page.rpartition("<!-- plotly.js -->")
        with saving(path) as file:
            file.write(before.encode() + b"<script>")
            file.write((files("plotly") / "package_data" / "plotly.min.js").read_bytes())
            file.write(b"</script>" + after.encode())


def readable(path: Path | str) -> str:
    """A path whose bytes are not UTF-8 could not be written to a page."""
    return os.fsencode(path).decode(errors="replace")


def _text(text: str) -> str:
    return escape(readable(text))
