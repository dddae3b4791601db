import sys

import pytest


@pytest.fixture(autouse=True)
def _own_import_path(monkeypatch):
    """Loading a plug-in adds its folder to the path, which must not reach the next test."""
    monkeypatch.setattr(sys, "path", list(sys.path))
