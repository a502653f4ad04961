"""The user who runs this process, and making a file private to them."""

import os
import sys
from pathlib import Path

if sys.platform == "win32":
    from msnet.system import windows

    def identity() -> str:
        return windows.user_id()

    def set_mode(path: Path, mode: int) -> None:
        if not mode & 0o077:
            windows.make_private(path)

else:

    def identity() -> str:
        return str(os.getuid())

    def set_mode(path: Path, mode: int) -> None:
        path.chmod(mode)


def is_root() -> bool:
    return identity() == "0"
