"""`python -m vertrace`."""

import sys

from vertrace.cli import main

sys.exit(main())
