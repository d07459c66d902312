"""`python -m rtk_dynamic` is the rtk-dynamic command."""

import sys

from rtk_dynamic.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
