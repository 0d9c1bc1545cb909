"""`python -m jaxorbit`."""

import sys

from jaxorbit._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
