"""The same as `jaxorbit coverage`: python scripts/coverage.py --config configs/expt3.yaml"""

import sys
from pathlib import Path

if __name__ == "__main__":
    # With scripts/ on the path this file would hide the `coverage` package. The checkout takes its place.
    here = Path(__file__).resolve().parent
    sys.path[:] = [str(here.parent), *(entry for entry in sys.path if Path(entry).resolve() != here)]

    from jaxorbit._cli.main import main

    sys.argv.insert(1, "coverage")
    sys.exit(main())
