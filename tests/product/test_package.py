import importlib
import inspect
import pkgutil

import pytest

import relight
from relight.shadowing import PACKAGES
from tests.support.product import python

COMMANDS = ["run", "plan", "validate", "compare", "check", "new", "report"]


def test_every_public_name_exists_and_no_module_can_replace_one():
    modules = {module.name for module in pkgutil.iter_modules(relight.__path__)}
    assert modules.isdisjoint(relight.__all__)
    assert all(getattr(relight, name) is not None for name in relight.__all__)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_a_function_whose_options_are_keywords(name):
    _, *options = inspect.signature(getattr(relight, name)).parameters.values()
    assert [each.name for each in options if each.kind is not each.KEYWORD_ONLY] == []


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(importlib.import_module("relight"), "Controler")


@pytest.mark.parametrize("package", PACKAGES)
def test_a_file_that_hides_one_of_our_packages_is_named_in_one_line(package, tmp_path):
    (tmp_path / f"{package}.py").write_text("raise SystemExit('was imported')")
    line = f"{tmp_path / package}.py hides Relight's own package '{package}': rename it.\n"

    library = python("-c", "from relight import Controller", cwd=tmp_path)
    program = python("-c", "from relight.cli import main; main()", cwd=tmp_path)

    assert library.stderr.endswith(f"ImportError: {line}")
    assert (program.returncode, program.stderr) == (2, f"Error: {line}")


def test_folders_of_data_with_those_names_do_no_harm(tmp_path):
    for package in PACKAGES:
        (tmp_path / package).mkdir()
    done = python("-c", "from relight import CloseSwitch, Plan", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_file_that_a_controller_leaves_open_is_written_at_the_exit(tmp_path):
    lines = ["log = open('log.txt', 'w')", "log.write('kept')", "def in_a_cycle(): return log"]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    python("-m", "relight", "run", "small", "--controller", "mine.py", cwd=tmp_path)
    assert (tmp_path / "log.txt").read_text() == "kept"
