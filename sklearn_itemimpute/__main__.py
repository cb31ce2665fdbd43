"""Run the ``itemimpute`` command as ``python -m sklearn_itemimpute``."""

import sys

from sklearn_itemimpute.cli import main

if __name__ == "__main__":
    sys.exit(main())
