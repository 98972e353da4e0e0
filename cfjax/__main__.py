"""`python -m cfjax`, which is the same as `cfjax`."""

import sys

from cfjax._src.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
