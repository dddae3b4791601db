import pytest

from tests.support.report import ODD, stored, village


@pytest.fixture(scope="package")
def odd_run(tmp_path_factory):
    """The village, with names that HTML, templates, matplotlib and spreadsheets could misread."""
    return stored(tmp_path_factory.mktemp("odd") / "run", *village(**ODD))
