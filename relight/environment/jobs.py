"""The jobs that an agent can send crews to."""

from collections.abc import Iterator

from controllers.interface.commands import SendCrew
from controllers.interface.observation import Observation
from scenarios.model.case import Case
from scenarios.model.crews import JobKey


def fault_places(case: Case) -> list[JobKey]:
    """List every branch and bus, since a shorter list would give away where faults will strike."""
    places: list[JobKey] = [("branch", branch.name) for branch in case.network.branches]
    places += (("bus", bus.name) for bus in case.network.buses)
    return places


def possible_jobs(case: Case) -> list[JobKey]:
    """List the places of faults, and then the manual switches."""
    jobs = fault_places(case)
    jobs += (("switch", each.name) for each in case.network.switches if each.is_manual)
    return jobs


def order_for(crew: str, job: JobKey) -> SendCrew:
    kind, element = job
    return SendCrew(crew, **{str(kind): element})


def useful_crew_orders(case: Case, observation: Observation) -> Iterator[SendCrew]:
    """Yield the orders that change a crew's job, and that the world would accept."""
    jobs: list[JobKey] = [
        (each.fault.kind, each.fault.element)
        for each in observation.faults
        if each.left_s is not None
    ]
    manual = (each.name for each in case.network.switches if each.is_manual)
    jobs += (("switch", name) for name in manual if not observation.switches[name].stuck)
    for crew in case.crews:
        if (present := observation.crews[crew.name].job) is not None:
            yield SendCrew(crew.name)
        yield from (order_for(crew.name, x) for x in jobs if x != present and crew.can_do(x[0]))
