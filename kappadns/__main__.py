"""`python -m kappadns`."""

import sys

from kappadns.cli import main

sys.exit(main())
