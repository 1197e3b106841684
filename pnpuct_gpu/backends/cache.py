"""Where the back ends keep what they need not work out again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """It may not exist yet. For a user without a home, this raises `RuntimeError`."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pnpuct-gpu")
