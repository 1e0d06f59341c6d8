"""`python -m sbc_offline.cli` is `sbc`."""

import sys

from sbc_offline.cli.main import main

sys.exit(main())
