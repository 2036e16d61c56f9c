"""Intervals as tables, for a terminal and for a notebook. Bounds are rounded outwards."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import inf

from msfem.digits import printable, printed, rounded_up
from msfem.proof.certificate import Interval

Rows = list[list[str]]


def interval_rows(title: str, goals: Mapping[str, Interval | None]) -> Rows:
    """Return a table of intervals. A half-width is relative, unless its interval holds zero."""
    rows = [[title, "value", "lower", "upper", "half-width"]]
    for name, interval in goals.items():
        if interval is None or interval.half_width == inf:
            rows.append([name, "-", "-", "-", "-"])
            continue
        if interval.half_width < interval.size:
            half_width = rounded_up(100 * interval.half_width / interval.size, 2) + "%"
        else:
            half_width = rounded_up(interval.half_width, 2)
        numbers = printed(interval.value, interval.lower, interval.upper)
        rows.append([printable(name), *numbers, half_width])
    return rows


def as_html(tables: Iterable[Rows], converged: bool, reason: str) -> str:
    """Return tables whose first rows are their heads, and a line on why the run stopped."""

    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    parts = [
        f"<table>{row(head, 'th')}{''.join(row(cells, 'td') for cells in body)}</table>"
        for head, *body in tables
    ]
    verdict = "Converged" if converged else "Not converged, though the intervals hold"
    return "\n".join([*parts, f"<p>{verdict}: {escape(reason)}.</p>"])
