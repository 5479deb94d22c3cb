"""The per-user folder for whatever is slow to make and safe to delete."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path | None:
    """DYNSIM_CACHE, or else the platform's cache folder, made if need be; None where it cannot be written."""
    folder = Path(os.environ.get("DYNSIM_CACHE") or platformdirs.user_cache_dir("dynsim"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
