"""A process for OR-Tools, which can be ended in the middle of a solve.

Nothing else stops its solvers. MathOpt's interrupter does not reach HiGHS, and in OR-Tools 9.15 it
fails to register with SCIP. A process is started at the first solve, and kept for later ones.
"""

import atexit
import math
import os
import pickle
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from threading import Event, Timer

from solvers.backends import ortools_server
from solvers.backends.ortools_server import Message
from solvers.backends.stopping import interruptibly

_OVERRUN_S = 1.0
"""SCIP does not look at its clock in every step, so it is ended this long after its time limit."""


class _Server:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", ortools_server.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            # Ctrl-C at a terminal is for the caller alone, which may choose to carry on.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def ask(self, request: Message) -> Message:
        requests, replies = self.process.stdin, self.process.stdout
        assert requests and replies
        try:
            pickle.dump(request, requests)
            requests.flush()
            reply: Message = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.process.kill()
            detail = f"its process ended with status {self.process.wait()}"
            return {"ending": "failed", "detail": detail}
        return reply

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # leaving it closes the pipes and waits
            pass


_idle: defaultdict[int, list[_Server]] = defaultdict(list)
"""By process id, since a forked process must not share its parent's."""


def start_ahead() -> None:
    """Have a process load OR-Tools on the other core, while the caller is busy otherwise."""
    with suppress(OSError):  # the first solve reports it
        _idle[os.getpid()].append(_take_server())


def solve_in_process(request: Message) -> Message:
    """Have `ortools_server` answer a request. A failure is a reply too."""
    try:
        server = _take_server()
    except OSError as error:
        return {"ending": "failed", "detail": f"its process could not start: {error}"}
    overran, request = Event(), dict(request)
    limit_s = request.pop("time_limit_s")
    request["deadline_s"] = None if limit_s is None else time.time() + limit_s

    def end_overrun() -> None:
        overran.set()
        server.process.kill()

    timer = Timer((limit_s or 0.0) + _OVERRUN_S, end_overrun)
    timer.daemon = True
    try:
        if limit_s is not None:
            timer.start()
        reply = interruptibly(lambda: server.ask(request), server.process.kill)
    except BaseException:
        server.close()
        raise
    finally:
        timer.cancel()
    if overran.is_set():
        server.close()
        out_of_time = {"ending": "no_solution_found", "limit": "time", "bound": -math.inf}
        return out_of_time if reply["ending"] == "failed" else reply
    _idle[os.getpid()].append(server)
    return reply


def _take_server() -> _Server:
    with suppress(IndexError):
        while (server := _idle[os.getpid()].pop()).process.poll() is not None:
            server.close()
        return server
    return _Server()


@atexit.register
def _close_servers() -> None:
    for server in _idle.pop(os.getpid(), []):
        server.close()
