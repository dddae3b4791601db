from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared_data():
    """Public feeders, roads and profiles whose licences keep them out of the repository."""
    folder = REPOSITORY.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data beside the repository")
    return folder


@pytest.fixture(scope="session")
def reference():
    """The folder of moderate.yaml and heavy.yaml, which every release must load unchanged."""
    return REPOSITORY / "tests" / "reference"
