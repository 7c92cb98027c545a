"""`python -m vtol_obsctl`."""

import sys

from vtol_obsctl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
