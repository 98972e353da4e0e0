"""`cfjax inspect`."""

import shlex
from typing import Annotated

from cyclopts import Parameter

from cfjax._src.cli import terminal
from cfjax._src.reports.table import Table

_File = Annotated[str, Parameter(help="A file of arrays or a table, or a quoted pattern of files.")]
_MOST_ROWS = 60


def inspect(file: _File, /) -> None:
    """List what a file holds, and print the likely commands to run it.

    For example:
      cfjax inspect channels.mat
      cfjax inspect 'ue{ue}.npy'
    """
    from cfjax._src.imported.inspection import inspect_file

    found = inspect_file(file)
    rows = [[each.name, each.shape, each.kind, each.level] for each in found.entries]
    headers = ["array", "shape", "type", "level"]
    remarks = ["; ".join(filter(None, [each.meaning, each.remark])) for each in found.entries]
    if any(remarks):
        headers.append("remark")
        rows = [[*row, remark] for row, remark in zip(rows, remarks, strict=True)]
    terminal.say(f"{found.title}\n")
    terminal.show(Table(headers, rows[:_MOST_ROWS], keys=len(headers)))
    if len(rows) > _MOST_ROWS:
        terminal.say(f"... and {len(rows) - _MOST_ROWS:,} more")
    terminal.say("\nThe level is a complex array's mean power, or a real array's range.")
    if not found.commands:
        advice = (
            "Name the axes yourself, as in --layout downlink:drop,ue,bs,bs_antenna or "
            "--layout gains-db:bs,ue."
        )
        terminal.say(f"\nNo usual layout fits. {found.obstacle or advice}")
        return
    terminal.say("\nLikely commands. Take the one whose sizes are yours, and set your own groups:")
    for command in found.commands:
        terminal.say()
        for line in command.meaning, *command.notes:
            terminal.say(f"# {line}")
        keys = [word for item in command.keys.items() for word in ("--set", "{}={}".format(*item))]
        # Not wrapped, so that it can be copied.
        terminal.say(shlex.join(["cfjax", *command.words, *keys]), wrap=False)
