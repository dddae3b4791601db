"""What the operator learns when the grid does not behave as its model says."""

from collections import Counter

import numpy as np

from controllers.greedy.knowledge import Knowledge
from controllers.greedy.model import OperatorModel
from controllers.interface.commands import CloseSwitch
from scenarios.arrays import Floats
from scenarios.graph.islands import FED

# One trip can be bad luck. The second adds this margin, and each further one doubles it.
_FIRST_MARGIN = 0.03
_MOST_REFUSALS = 2


class Setbacks:
    """Counts trips and refused closings, so that no attempt is repeated for ever."""

    def __init__(self, model: OperatorModel) -> None:
        self._trips = np.zeros(len(model.customer_bus))
        self._tripped: set[str] = set()
        self._refusals: Counter[str] = Counter()

    @property
    def margin(self) -> Floats:
        """By which share each customer is taken to draw more than it seems to."""
        return np.where(self._trips > 1, _FIRST_MARGIN * 2 ** (self._trips - 2), 0.0)

    @property
    def given_up(self) -> set[str]:
        """The switches that are not tried again until the damage changes."""
        return {name for name, count in self._refusals.items() if count >= _MOST_REFUSALS}

    def note(self, known: Knowledge, formed: set[int], closed: set[str]) -> bool:
        """Take in an observation, and say whether it shows a setback.

        Since the last one, terminals at the buses `formed` were to be live and switches `closed`.
        """
        observation, network = known.observation, known.case.network
        if observation.causes & {"fault", "repair"}:
            self._refusals.clear()
        refused = [each.command for each in observation.outcomes if not each.accepted]
        self._refusals.update(str(x.switch) for x in refused if isinstance(x, CloseSwitch))

        tripped = {name for name, each in observation.switches.items() if each.tripped}
        anew, self._tripped = tripped - (self._tripped - closed), tripped
        branches = [network.branch_index[network.switch_by_name[name].branch] for name in anew]
        buses = [bus for each in branches for bus in known.model.network.graph.ends[each]]
        if observation.causes == {"trip"}:
            buses += [x for x in formed if not observation.buses[network.buses[x].name].energized]
        if buses and "trip" in observation.causes and "fault" not in observation.causes:
            feeders = known.feeders(known.layout, ())
            dark = {feeders.district_at(x) for x in buses if feeders.island_at(x) != FED}
            blocks = [block for each in dark for block in each.blocks]
            self._trips += np.isin(known.blocks.block[known.model.customer_bus], blocks)
        return bool(refused or buses)
