"""A result as a list of blocks, shown as text in a terminal and as HTML in a notebook."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

WIDTH = 100
# No colour is set for text or backgrounds, so that a notebook's dark theme holds.
_MARKED = "border-left: 4px solid #d98e04; padding-left: 0.8em"
_TITLE = '<p style="margin: 0.8em 0 0.3em"><strong>{}</strong></p>'
_CELL = '<{0} style="text-align: left; padding-right: 1.5em">{1}</{0}>'


def number(value: float, digits: int = 4) -> str:
    """To so many significant digits, with an exponent only for the very large or small."""
    rounded = float(f"{value:.{digits}g}")
    if rounded == 0 or 1e-3 <= abs(rounded) < 1e7:
        return f"{rounded + 0.0:.12g}"
    return np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("e+", "e")


def aligned(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))


def _wrapped(text: str, first: str) -> str:
    rest = " " * len(first)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _titled(title: str, body: str) -> str:
    return _TITLE.format(escape(title)) * bool(title) + body


@dataclass(frozen=True)
class Table:
    """Words in columns. The first row is the header, and a column with nothing under its header is left out."""

    rows: Sequence[Sequence[str]]
    title: str = ""

    def _shown(self) -> list[tuple[str, ...]]:
        return list(zip(*(column for column in zip(*self.rows, strict=True) if any(column[1:])), strict=True))

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.title, *(f"  {line}".rstrip() for line in aligned(self._shown()))]))

    def html(self) -> str:
        header, *body = (
            "<tr>" + "".join(_CELL.format("td" if index else "th", escape(cell)) for cell in row) + "</tr>"
            for index, row in enumerate(self._shown())
        )
        table = f'<table style="margin-left: 0"><thead>{header}</thead><tbody>{"".join(body)}</tbody></table>'
        return _titled(self.title, table)


@dataclass(frozen=True, eq=False)
class Frame:
    """A DataFrame, as pandas shows it."""

    frame: pd.DataFrame
    title: str = ""
    index: bool = True

    def __str__(self) -> str:
        return f"{self.title}:\n" * bool(self.title) + self.frame.to_string(index=self.index)

    def html(self) -> str:
        return _titled(self.title, self.frame.to_html(index=self.index, border=0))


@dataclass(frozen=True)
class Points:
    """A list of sentences, marked if they speak against the result."""

    title: str
    items: Sequence[str]
    is_marked: bool = False

    def __str__(self) -> str:
        return "\n".join([self.title, *(_wrapped(item, "  - ") for item in self.items)])

    def html(self) -> str:
        items = "".join(f"<li>{escape(item)}</li>" for item in self.items)
        return f'<div style="{_MARKED * self.is_marked}">{_titled(self.title, f"<ul>{items}</ul>")}</div>'


@dataclass(frozen=True)
class Folded:
    """What a notebook shows only when its title is clicked, and a terminal not at all."""

    title: str
    content: "str | Frame"

    def html(self) -> str:
        body = f"<pre>{escape(self.content)}</pre>" if isinstance(self.content, str) else self.content.html()
        return f'<details style="margin-top: 0.8em"><summary>{escape(self.title)}</summary>{body}</details>'


type Block = str | Table | Frame | Points | Folded


def _with_content(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        if block and not (
            (isinstance(block, Table) and len(block.rows) < 2)
            or (isinstance(block, Frame) and block.frame.empty)
            or (isinstance(block, Points) and not block.items)
        ):
            yield block


def as_text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(str(block) for block in _with_content(blocks) if not isinstance(block, Folded))


def as_html(blocks: Iterable[Block]) -> str:
    """Users' names stay text: they are escaped, and the classes keep a notebook from reading `$` as a formula."""
    parts = (
        f'<p style="white-space: pre-wrap">{escape(block)}</p>' if isinstance(block, str) else block.html()
        for block in _with_content(blocks)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed:
    """A result whose text and whose display in a notebook are the same blocks."""

    def _blocks(self) -> Iterable[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())
