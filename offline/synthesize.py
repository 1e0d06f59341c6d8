#!/usr/bin/env python3
"""The script form of `sbc synth`: python offline/synthesize.py PROBLEM -o CERTIFICATE."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # Python has put this folder, which holds sbc_offline, on the path. sbc_ros is one above.
    sys.path.insert(1, str(Path(__file__).resolve().parent.parent))
    from sbc_offline.cli.main import main

    sys.exit(main(["synth", *sys.argv[1:]]))
