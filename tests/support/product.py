import subprocess
import sys
from pathlib import Path

from relight import CloseSwitch, Controller, SendTruck

REPOSITORY = Path(__file__).resolve().parents[2]
FIXTURES = REPOSITORY / "tests" / "product" / "fixtures"
TINY = FIXTURES / "tiny" / "scenario.yaml"
TIE = "[bold]T"


class CloseTie(Controller):
    """Closes the tie of `TINY` and sends its truck. At `fail_at_s` it raises `failure`."""

    def __init__(self, fail_at_s=None, failure=None):
        self.fail_at_s = fail_at_s
        self.failure = failure

    def act(self, observation):
        if observation.time_s == self.fail_at_s:
            raise self.failure or RuntimeError("out of ideas")
        return [CloseSwitch(TIE), SendTruck("MES-1", "SOP-1")] if observation.time_s == 0 else []


def python(*arguments, cwd):
    return subprocess.run(
        [sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, timeout=300
    )
