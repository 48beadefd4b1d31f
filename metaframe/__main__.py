"""``python -m metaframe``."""

import sys

from metaframe.cli import main

if __name__ == "__main__":
    sys.exit(main())
