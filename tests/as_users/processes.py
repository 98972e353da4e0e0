"""New Python processes that have only the cache that a user's would have."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def python(words, folder, cache):
    """What it prints. `cache` is the user's cache folder, or None for no cache."""
    variables = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    variables.pop("XLA_FLAGS", None)
    variables |= {"PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)])}
    variables |= {"XDG_CACHE_HOME": str(cache)} if cache else {"CFJAX_CACHE": "off"}
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=folder,
        env=variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
