"""The bi-level controller with a lower level of your own, and its upper level as it is.

relight run small --controller examples/replaced_lower_level.py:Cautious --option margin=0.1
"""

from dataclasses import replace

from relight import Bilevel, LowerLevel, Note


class CautiousLowerLevel(LowerLevel):
    """Saves the trucks' energy for more load than is forecast."""

    def __init__(self, margin):
        super().__init__()
        self.margin = margin

    def forecast(self, case, observation):
        forecast = super().forecast(case, observation)
        load_profiles = {load.profile for load in case.network.loads}
        outlooks = [self.heavier(each, load_profiles) for each in forecast.outlooks]
        return replace(forecast, outlooks=tuple(outlooks))

    def heavier(self, outlook, names):
        profiles = outlook.profiles
        later = profiles.times_s > profiles.times_s[0]  # The first row is what was measured.
        values = {
            name: curve * (1 + self.margin * later) if name in names else curve
            for name, curve in profiles.values.items()
        }
        return replace(outlook, profiles=replace(profiles, values=values))

    def correct(self, case, observation, plan):
        """Any commands may be returned here. This keeps the optimiser's, and adds a note."""
        commands = super().correct(case, observation, plan)
        return [*commands, Note("cautious", f"planned for {self.margin:.0%} more load")]


class Cautious(Bilevel):
    """The bi-level controller, with a margin on the load forecast of its lower level."""

    def __init__(self, margin: float = 0.05):
        super().__init__(lower=CautiousLowerLevel(margin))
