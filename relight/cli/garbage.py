"""Garbage collection that suits a short program with large libraries."""

import gc
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager

from relight.shadowing import PACKAGES

_THRESHOLDS = 20_000, 2, 5
"""Python's own, 700 new objects, has imports and large networks searched again and again."""


@contextmanager
def collected_sparingly() -> Iterator[None]:
    """Collect less often and, unless a user's code may have left a file open, not at the exit."""
    gc.set_threshold(*_THRESHOLDS)
    try:
        yield
    finally:
        if not _has_loaded_users_code():
            gc.freeze()


def _has_loaded_users_code() -> bool:
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    own = {"__main__", "__mp_main__", "relight", *PACKAGES}
    files = (
        getattr(module, "__dict__", {}).get("__file__")
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in own
    )
    return any(isinstance(file, str) and not file.startswith(installed) for file in files)
