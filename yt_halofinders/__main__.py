"""Run the command line as ``python -m yt_halofinders``."""

import sys

from .cli import main

sys.exit(main())
