"""The baseline that every other controller must beat."""

from controllers.base import Controller
from controllers.observation import Observation


class Idle(Controller):
    """Does nothing: what the fault cuts off stays dark."""

    def act(self, observation: Observation) -> None:
        return None
