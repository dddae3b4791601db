"""The cost of a run or a plan, as results give it."""

from dataclasses import asdict, dataclass

from solvers.plan import CostSplit


@dataclass(frozen=True)
class Cost:
    """The columns of the paper's Table III, in dollars."""

    total: float
    unserved: float
    line_loss: float
    mes_loss: float
    sop_loss: float
    switching: float

    @staticmethod
    def of(split: CostSplit) -> "Cost":
        return Cost(total=split.total, **asdict(split))
