"""Runs the command line as `python -m lrpinn`."""

import sys

from lrpinn.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
