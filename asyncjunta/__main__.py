"""`python -m asyncjunta`."""

import sys

from asyncjunta.cli import main

sys.exit(main())
