"""`python -m relight`, which behaves as the `relight` command does."""

import sys
from pathlib import Path

from relight.cli import main
from relight.shadowing import INSTALLED_IN

if __name__ == "__main__":
    # Python puts the working folder first on the path, where a controllers.py would hide ours.
    if Path(sys.path[0]).resolve() == Path.cwd().resolve() != INSTALLED_IN:
        del sys.path[0]
    main()
