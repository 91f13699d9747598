"""Where downloads and finished Monte Carlo runs are kept."""

import os
from pathlib import Path

from platformdirs import user_cache_dir


def cache_folder(kind: str) -> Path:
    return Path(os.environ.get("NCS_CACHE_DIR") or user_cache_dir("ncs-core")) / kind
