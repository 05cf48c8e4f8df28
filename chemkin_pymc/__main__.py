"""`python -m chemkin_pymc`"""

import sys

from chemkin_pymc.cli import main

if __name__ == "__main__":
    sys.exit(main())
