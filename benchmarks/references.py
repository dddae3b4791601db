"""The reference scenarios' best known costs, from a separate implementation of the model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BestKnown:
    plan_usd: float
    foresight_usd: float
    """Of the plan that knows the actual course."""
    first_30_s_usd: float
    """What any closed-loop run loses before the first remote switch acts."""


REFERENCES = {
    "moderate": BestKnown(12_994, 21_524, 2_100),
    "heavy": BestKnown(202_823, 252_520, 2_700),
}
