"""A controller made of two rules, to start your own from.

relight run small --controller examples/rule_based.py:FirstAid
"""

from relight import CloseSwitch, Controller, SetTerminal


class FirstAid(Controller):
    """Closes one tie into the dark at a time, and lets SOPs light what no tie reaches."""

    def __init__(self, voltage_pu: float = 1.04):
        self.voltage_pu = voltage_pu

    def reset(self, case, seed):
        self.case = case
        branches = {branch.name: branch for branch in case.network.branches}
        by_speed = sorted(case.network.switches, key=lambda switch: switch.operating_s)
        self.ties = [(tie.name, branches[tie.branch]) for tie in by_speed if tie.normally_open]

    def act(self, observation):
        # One at a time, since two ties into the same area would form a loop.
        if any(switch.due_s is not None for switch in observation.switches.values()):
            return []
        return self.close_a_tie(observation) or self.form_islands(observation)

    def close_a_tie(self, observation):
        for name, branch in self.ties:
            ends = [observation.buses[bus].energized for bus in (branch.from_bus, branch.to_bus)]
            usable = branch.name not in observation.damage.branches
            if ends.count(True) == 1 and usable and not observation.switches[name].stuck:
                return [CloseSwitch(name)]
        return []

    def form_islands(self, observation):
        commands = []
        for sop in self.case.sops:
            live = [bus for bus in sop.terminals if observation.buses[bus].energized]
            dark = [bus for bus in sop.terminals if bus not in live]
            if live and dark and sop.name not in observation.broken_sops:
                commands += [
                    SetTerminal(sop.name, live[0], "dc_voltage"),
                    SetTerminal(sop.name, dark[0], "forming", voltage_pu=self.voltage_pu),
                ]
        return commands
