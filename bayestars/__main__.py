"""Makes ``python -m bayestars`` the same as ``bayestars``."""

import sys

from bayestars.cli import main

if __name__ == "__main__":
    sys.exit(main())
