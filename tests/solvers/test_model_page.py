import importlib
import re
from pathlib import Path

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (\(.*?) \|.*\| `(\w+)` \| `([\w/]+)\.py` \|$", PAGE, re.MULTILINE)


def test_every_equation_of_the_paper_is_listed():
    listed = {int(number) for equations, _, _ in ROWS for number in re.findall(r"\d+", equations)}
    assert listed == set(range(1, 21))


def test_every_listed_function_is_where_the_page_says():
    for _, name, file in ROWS:
        assert hasattr(importlib.import_module("solvers." + file.replace("/", ".")), name)
