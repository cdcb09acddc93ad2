"""``python -m ijse``."""

import sys

from ijse.cli import main

if __name__ == "__main__":
    sys.exit(main())
