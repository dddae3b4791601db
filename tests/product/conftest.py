import logging
import signal
from dataclasses import dataclass

import pytest

from relight.cli.frame import run_command_line


@dataclass
class Finished:
    status: int
    stdout: str
    stderr: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    on_sigterm = signal.getsignal(signal.SIGTERM)

    def run(*arguments):
        monkeypatch.setattr(logging.getLogger(), "handlers", [])
        with pytest.raises(SystemExit) as ended:
            run_command_line([str(each) for each in arguments])
        return Finished(ended.value.code, *capsys.readouterr())

    yield run
    signal.signal(signal.SIGTERM, on_sigterm)
