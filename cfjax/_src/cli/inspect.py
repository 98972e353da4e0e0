"""`cfjax inspect`."""

import shlex
from typing import Annotated

from cyclopts import Parameter

from cfjax._src.cli import terminal
from cfjax._src.reports.table import Table

_File = Annotated[str, Parameter(help="A file of channels or gains, or a quoted pattern of files.")]
_MOST_ROWS = 60


def inspect(file: _File, /) -> None:
    """List a channel file's arrays, and print the likely commands to run it.

    For example:
      cfjax inspect channels.mat
      cfjax inspect 'ue{ue}.npy'
    """
    from cfjax._src.imported.inspection import inspected

    found = inspected(file)
    rows = [[each.name, each.shape, each.kind, each.level] for each in found.entries]
    headers = ["array", "shape", "type", "level"]
    if any(each.remark for each in found.entries):
        headers.append("remark")
        rows = [[*row, each.remark] for row, each in zip(rows, found.entries, strict=True)]
    terminal.say(f"{found.title}\n")
    terminal.show(Table(headers, rows[:_MOST_ROWS], keys=len(headers)))
    if len(rows) > _MOST_ROWS:
        terminal.say(f"... and {len(rows) - _MOST_ROWS:,} more")
    terminal.say("\nThe level is a complex array's mean power, or a real array's range.")
    if not found.readings:
        terminal.say(
            f"\nNo usual layout fits. {found.obstacle}".rstrip()
            + " Name the axes yourself, as in --layout downlink:drop,ue,bs,bs_antenna or "
            "--layout gains-db:bs,ue."
        )
        return
    terminal.say("\nLikely commands. Take the one whose sizes are yours, and set your own groups:")
    for reading in found.readings:
        terminal.say(f"\n# {reading.meaning}")
        # Not wrapped, so that it can be copied.
        terminal.say(shlex.join(["cfjax", "run", "--channels", file, *reading.options]), wrap=False)
