"""What release 1.0 promised, as data, and the means to ask the same of today's code.

`capture.py` writes the data. The tests that need processes are tests/real/test_release*.py. All
of them use only the command line, the public library and the protocol package, so that they hold
whatever happens to the private modules.
"""

import json
from pathlib import Path

DATA = Path(__file__).parent


def golden(name):
    return json.loads((DATA / name).read_text())
