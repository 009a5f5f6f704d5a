"""Run the command as ``python -m xdenoise``."""

import sys

from xdenoise._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
