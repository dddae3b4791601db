"""A real second process on loopback, which speaks through mosaik's own API package."""

import shlex
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from controllers.external.controller import External
from controllers.external.wire import ExternalError
from scenarios.errors import InputError
from scenarios.model.crews import Crew
from scenarios.model.units import Engine
from simulators.orchestration.cosim import simulate
from tests.support.plugins import EXAMPLES, completed, line, logged, tie, tiny, write

PEER = """
    import os, signal, sys, time
    import mosaik_api_v3

    class Peer(mosaik_api_v3.Simulator):
        def __init__(self):
            model = {"public": True, "params": [], "attrs": ["observation", "commands"]}
            super().__init__({"type": "event-based", "models": {"Controller": model}})

        def init(self, sid, time_resolution, behaviour):
            self.behaviour = behaviour
            return self.meta

        def create(self, num, model, case, seed):
            return [{"eid": "it", "type": model}]

        def step(self, time_s, inputs, max_advance):
            (seen,) = inputs["it"]["observation"].values()
            self.commands = [{"command": "CloseSwitch", "switch": "T"}]
            if time_s == 900:
                exec(self.behaviour)
            for outcome in seen["outcomes"]:
                if not outcome["accepted"]:
                    note = {"command": "Note", "kind": "heard", "detail": outcome["reason"]}
                    self.commands.append(note)

        def get_data(self, outputs):
            return {"it": {"commands": self.commands}}

    mosaik_api_v3.start_simulation(Peer(), configure_logging=False)
"""


@pytest.fixture
def scenario():
    lines = [line("grid", "a"), line("grid", "b"), line("a", "b")]
    return tiny(lines, {"a": 100}, ["grid-a"], switches=[tie("T", "a-b")])


def run_peer(scenario, folder, behaviour, **options):
    cmd = f"%(python)s {shlex.quote(str(write(folder / 'my code' / 'peer.py', PEER)))} %(addr)s"
    return simulate(scenario, External(cmd=cmd, params={"behaviour": behaviour}, **options))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_it_switches_a_whole_load(scenario, tmp_path):
    grid = scenario.case.network
    grid = replace(grid, loads=tuple(replace(each, shedding="whole") for each in grid.loads))
    whole = replace(scenario, case=replace(scenario.case, network=grid))
    behaviour = (
        "self.commands = [{'command': 'SwitchLoad', 'load': 'a', "
        "'on': not seen['load_switches']['a']['closed']}]"
    )
    recording = run_peer(whole, tmp_path, behaviour)
    assert next(each.time_s for each in recording.frames if each.grid.loads_off) == 930


def test_it_starts_an_engine_and_sends_a_crew(scenario, tmp_path):
    faults = tuple(replace(each, repair_s=600.0) for each in scenario.case.faults)
    engine = Engine("G", "a", 5000.0, 6000.0, grid_forming=True, start_s=60.0)
    case = replace(scenario.case, faults=faults, engines=(engine,), crews=(Crew("C"),))
    behaviour = (
        "self.commands = [{'command': 'SetUnit', 'unit': name, 'mode': 'forming'} "
        "for name, unit in seen['units'].items() if unit['energy_kwh'] is None] + "
        "[{'command': 'SendCrew', 'crew': 'C', x['fault']['kind']: x['fault']['element']} "
        "for x in seen['faults'] if x['left_s'] == 600]"
    )
    recording = run_peer(replace(scenario, case=case), tmp_path, behaviour)
    assert logged(recording, "engine") == [(960, "G", "has started")]
    assert logged(recording, "repair")[0][:2] == (1500, faults[0].element)


def test_it_joins_a_program_that_is_still_starting(scenario):
    port = free_port()
    example = EXAMPLES / "external_controller.py"
    with subprocess.Popen([sys.executable, example, "--remote", f"127.0.0.1:{port}"]) as peer:
        recording = completed(scenario, "external", connect=port)
        assert peer.wait(timeout=30) == 0
    assert logged(recording, "switch") == [(30, "T", "closed")]


def test_wrong_commands_are_refused_and_the_program_hears_why(scenario, tmp_path):
    wrong = "self.commands = [{'command': 'Shut'}, {'command': 'OpenSwitch', 'switch': 'X'}]"
    recording = run_peer(scenario, tmp_path, wrong)
    assert recording.status == "complete"
    assert [time_s for time_s, _, _ in logged(recording, "refusal")] == [900, 900]
    unreadable, unknown = (detail for _, _, detail in logged(recording, "heard"))
    assert 'needs a "command" that is one of' in unreadable
    assert unknown.startswith("there is no switch 'X'")


@pytest.mark.parametrize(
    ("behaviour", "message"),
    [
        ("os._exit(3)", "closed its connection during step and ended with exit status 3"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "was killed by signal 9"),
        ("1 / 0", "failed in step: ZeroDivisionError: division by zero\nTraceback"),
        ("self.commands = 'close T'", "get_data must return"),
    ],
)
def test_a_program_that_fails_ends_the_run_and_keeps_it(scenario, tmp_path, behaviour, message):
    recording = run_peer(scenario, tmp_path, behaviour)
    assert (recording.status, recording.end_s) == ("failed", 900)
    assert message in str(recording.error)
    assert logged(recording, "switch") == [(30, "T", "closed")]


def test_a_program_that_hangs_is_given_up_and_ended(scenario, tmp_path):
    psutil = pytest.importorskip("psutil")
    hang = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid())); time.sleep(600)"
    recording = run_peer(scenario, tmp_path, hang, timeout_s=3)
    assert "did not answer step within 3 s" in str(recording.error)
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"hello, world", "begins with its length"),
        (b"\0\0\0\2{]", r"the JSON array \[type, id, content\]"),
        (b"\0\0\0\x08[1,7,{}]", "expected the reply to request 0"),
        (b"\0\0\0\x08[1,0,{}]", "must have a model 'Controller'"),
    ],
)
def test_a_breach_of_the_protocol_is_named(scenario, tmp_path, reply, message):
    code = f"""
        import socket, sys
        connection = socket.create_connection(sys.argv[1].split(":"))
        connection.sendall({reply!r})
        while connection.recv(4096):
            pass
    """
    cmd = f"%(python)s {shlex.quote(str(write(tmp_path / 'raw.py', code)))} %(addr)s"
    with pytest.raises(ExternalError, match=message):
        completed(scenario, "external", cmd=cmd)


def test_a_program_that_ends_before_it_connects_is_not_waited_for(scenario):
    with pytest.raises(ExternalError, match="exit status 5 before it connected"):
        completed(scenario, "external", cmd="%(python)s -c 'exit(5)' %(addr)s")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one option of two"),
        ({"cmd": "x %(addr)s", "connect": 1}, "one option of two"),
        ({"cmd": "python mine.py"}, r"needs %\(addr\)s"),
        ({"cmd": "'unclosed %(addr)s"}, "No closing quotation"),
        ({"cmd": "./no-such-program %(addr)s"}, "cannot start './no-such-program'"),
        ({"connect": "localhost"}, "PORT or HOST:PORT"),
        ({"connect": 70_000}, "PORT or HOST:PORT"),
    ],
)
def test_wrong_options_are_named(scenario, options, message):
    with pytest.raises(InputError, match=message):
        completed(scenario, "external", **options)
