"""Text and tables as HTML for a notebook, where neither a tag nor a formula is read in them."""

import html
from collections.abc import Iterable, Sequence

# Jupyter would typeset what stands between two dollar signs. MathJax 2 and 3 have a class each.
PLAIN = 'class="tex2jax_ignore mathjax_ignore"'


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p {PLAIN}>{html.escape(line)}</p>" for line in lines)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], keys: int | None = None) -> str:
    """The columns after the first `keys` are aligned right."""

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left" if keys is None or at < keys else "right" for at in range(len(cells))]
        marked = (
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"

    body = "".join(row("td", cells) for cells in rows)
    return f"<table {PLAIN}><thead>{row('th', headers)}</thead><tbody>{body}</tbody></table>"
