"""An installed Relight runs the default study and writes its report, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.product import REPOSITORY

pytestmark = pytest.mark.slow


def call(*command, cwd=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done.stdout


def find_python(version):
    """An interpreter of this version: the running one, one on the PATH, or one of pyenv's."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [
        sys.executable,
        shutil.which(f"python{version}"),
        *pyenv.glob(f"versions/{version}*/bin/python"),
    ]
    ask = "import ensurepip, sys; print(*sys.version_info[:2], sep='.')"
    for python in filter(None, candidates):
        answer = subprocess.run([python, "-c", ask], capture_output=True, text=True)
        if answer.stdout.strip() == version:
            return python
    return pytest.skip(f"Python {version} is neither on the PATH nor among pyenv's versions")


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """What is committed, without the working tree's leftovers."""
    if not (shutil.which("git") and (REPOSITORY / ".git").exists()):
        pytest.skip("this is not a git checkout")
    folder = tmp_path_factory.mktemp("clone")
    call("git", "clone", "--quiet", REPOSITORY, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, clone)
    (built,) = folder.glob("*.whl")
    return built


def test_the_wheel_holds_every_file_of_the_packages(clone, wheel):
    packages = ["relight", "simulators", "controllers", "solvers", "scenarios"]
    committed = call("git", "ls-files", *packages, cwd=clone).splitlines()
    with zipfile.ZipFile(wheel) as archive:
        assert set(committed) - set(archive.namelist()) == set()


@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_a_wheel_and_a_git_url_each_run_the_default_study(version, wheel, clone, tmp_path):
    environment = tmp_path / "environment"
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    call(find_python(version), "-m", "venv", environment)

    # The second install reuses the libraries, which take far longer than Relight itself.
    for name, source in {"wheel": wheel, "git": f"git+{clone.as_uri()}"}.items():
        (study := tmp_path / name).mkdir()
        call(scripts / "pip", "install", "--quiet", "--no-compile", source)
        assert_the_default_study_runs(scripts / "relight", study, version)
        call(scripts / "pip", "uninstall", "--quiet", "--yes", "relight")
    shutil.rmtree(environment)  # Most of a gigabyte, which pytest would keep.


def assert_the_default_study_runs(program, study, version):
    printed = call(program, cwd=study)

    folder = study / "results" / "practical69-bilevel"
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert "practical69 under bilevel" in printed
    assert summary["status"] == "complete"
    assert summary["versions"]["python"].startswith(version)
    assert summary["restoration_ratio"] > 0.5
    assert "practical69" in (folder / "report.html").read_text(encoding="utf-8")
