"""A controller in a process of its own. It needs mosaik's API package and nothing of Relight.

Let Relight start it:

    relight run small --controller external \\
        --option cmd="%(python)s examples/external_controller.py %(addr)s"

Or start it yourself, and let Relight join it:

    python examples/external_controller.py --remote 127.0.0.1:5555 &
    relight run small --controller external --option connect=5555
"""

import sys

import mosaik_api_v3

META = {
    "type": "event-based",
    "models": {
        "Controller": {
            "public": True,
            "params": ["case", "seed"],
            "attrs": ["observation", "commands"],
        }
    },
}


class CloseQuickestTie(mosaik_api_v3.Simulator):
    """Closes the quickest tie that has supply at one end only."""

    def __init__(self):
        super().__init__(META)

    def create(self, num, model, case, seed):
        network = case["network"]
        branches = {branch["name"]: branch for branch in network["branches"]}
        by_speed = sorted(network["switches"], key=lambda switch: switch["operating_s"])
        self.ties = [(s["name"], branches[s["branch"]]) for s in by_speed if s["normally_open"]]
        return [{"eid": "operator", "type": model}]

    def step(self, time, inputs, max_advance):
        (observation,) = inputs["operator"]["observation"].values()
        useful = [
            name
            for name, branch in self.ties
            if observation["buses"][branch["from_bus"]]["energized"]
            != observation["buses"][branch["to_bus"]]["energized"]
        ]
        self.commands = [{"command": "CloseSwitch", "switch": name} for name in useful[:1]]

    def get_data(self, outputs):
        return {"operator": {"commands": self.commands}}


if __name__ == "__main__":
    sys.exit(mosaik_api_v3.start_simulation(CloseQuickestTie(), configure_logging=False))
