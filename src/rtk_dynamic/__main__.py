"""`python -m rtk_dynamic` is the rtk-dynamic command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
