from dataclasses import replace

import numpy as np
import pytest

from benchmarks.large_case import large_case
from benchmarks.many_faults import many_faults
from scenarios.loading import bundled_names, load_network, load_scenario
from scenarios.model.damage import Damage, substation_fed_buses
from scenarios.model.events import FaultOccurs, FaultRepaired, RoadChanges
from simulators.grid.power_flow.forest import conducting_graph
from simulators.grid.replay import normal_state

NAMES = ("ieee123", "ieee33", "practical69", "small", "storm", "storm-crews", "sunny")


def scenario_called(name):
    return large_case() if name == "large" else load_scenario(name)


def nameplate_state(network):
    sources = tuple(replace(each, voltage_pu=1.0) for each in network.substations)
    return normal_state(replace(network, substations=sources), generation=False)


def outage_loads(case):
    return [load for load in case.network.loads if load.bus in case.outage_area]


def test_the_bundled_names():
    assert bundled_names() == NAMES


@pytest.mark.parametrize("name", [*NAMES, "large"])
def test_before_the_fault_a_case_is_fully_fed_and_within_its_limits(name):
    scenario = scenario_called(name)
    case, network = scenario.case, scenario.case.network
    assert scenario.warnings == ()
    assert all(bus.position for bus in network.buses)

    peak = {name: curve.max() for name, curve in case.forecast.expected().values.items()}
    loads = tuple(
        replace(load, p_kw=load.p_kw * peak[load.profile], q_kvar=load.q_kvar * peak[load.profile])
        for load in network.loads
    )
    state = normal_state(replace(network, loads=loads), generation=False)
    low_pu, high_pu = network.voltage_limits_pu
    assert low_pu <= state.vm_pu.min() <= state.vm_pu.max() <= high_pu
    assert np.all(state.current_a <= [branch.rating_a for branch in network.branches])


@pytest.mark.parametrize("name", [*NAMES, "large"])
def test_sources_or_repairs_reach_all_the_load_that_goes_dark(name):
    case = scenario_called(name).case
    assert (dark := outage_loads(case))
    case = replace(case, faults=tuple(each for each in case.faults if each.repair_s is None))
    sources = {each.bus for each in case.network.substations} | {bus for _, bus in case.terminals}
    island, index = conducting_graph(case.network, (), case.damage).island, case.network.bus_index
    fed = {island[index[bus]] for bus in sources - case.damage.buses}
    reached = {bus for bus, at in index.items() if island[at] in fed}
    assert {load.bus for load in dark} <= reached


def test_practical69_has_the_reference_network_and_devices(reference):
    ours, theirs = load_scenario("practical69").case, load_scenario(reference / "heavy.yaml").case
    state = nameplate_state(ours.network)

    assert state.branch_loss_kw.sum() == pytest.approx(364.436, abs=1e-3)
    assert state.vm_pu.min() == pytest.approx(0.9479, abs=1e-4)
    assert ours.outage_area == theirs.outage_area
    assert (ours.terminals, ours.trucks, ours.costs) == (
        theirs.terminals,
        theirs.trucks,
        theirs.costs,
    )
    assert ours.network.generators == theirs.network.generators


def test_practical69_has_the_papers_load_classes_and_a_rush_hour():
    case = load_scenario("practical69").case
    commercial = {load.bus for load in case.network.loads if load.profile == "commercial"}
    levels = case.forecast.expected().mean(0, case.duration_s)
    nameplate_kw = [load.p_kw for load in outage_loads(case)]
    mean_level = np.average([levels[load.profile] for load in outage_loads(case)], 0, nameplate_kw)

    assert commercial == {"21", "22", "33", "34"}
    assert mean_level == pytest.approx(0.7, abs=0.02)
    assert len({link.start for link in case.roads.links}) >= 12
    [(start_s, end_s)] = case.roads.peaks_s
    assert 0 < start_s < end_s < case.duration_s


def test_ieee123_has_the_balanced_feeders_figures():
    case = load_scenario("ieee123").case
    state = nameplate_state(case.network)

    assert (state.served_kw.sum(), state.served_kvar.sum()) == pytest.approx((3490, 1920))
    assert sum(load.p_kw for load in outage_loads(case)) == 3190
    # 99.411 kW includes about 0.1 kW in switches of 0.1 milliohm, which are ideal here.
    assert state.branch_loss_kw.sum() == pytest.approx(99.3, abs=0.05)
    assert state.vm_pu.min() == pytest.approx(0.9445, abs=1e-4)
    assert (case.clock(0), case.clock(case.duration_s)) == ("14:00", "18:00")


def test_ieee123_has_every_line_of_the_public_feeder(shared_data):
    def lines(network):
        return {
            (each.from_bus, each.to_bus, each.r_ohm, each.x_ohm)
            for each in network.branches
            if each.r_ohm > 1e-4
        }

    public, _ = load_network(shared_data / "ieee123")
    ours = load_scenario("ieee123").case.network
    assert lines(ours) == lines(public) | {("neighbour", "451", 0.19, 0.39)}


def test_ieee33_has_the_published_feeders_figures():
    case = load_scenario("ieee33").case
    state = nameplate_state(case.network)

    assert (state.served_kw.sum(), state.served_kvar.sum()) == pytest.approx((3715, 2300))
    assert state.branch_loss_kw.sum() == pytest.approx(202.677, abs=1e-3)
    assert state.vm_pu.min() == pytest.approx(0.9131, abs=1e-4)
    assert sum(load.p_kw for load in outage_loads(case)) == 3715 - 100 - 90
    assert [len(each) for each in (case.engines, case.storage, case.docks, case.crews)] == [
        2,
        1,
        2,
        2,
    ]


def test_storm_with_crews_is_storm_but_for_the_repairs():
    plain, crewed = load_scenario("storm"), load_scenario("storm-crews")
    case, roads = crewed.case, replace(crewed.case.roads, sites={})
    same = replace(case, name="storm", duration_s=4 * 3600, crews=(), roads=roads)
    same = replace(same, forecast=plain.case.forecast)

    assert same == plain.case
    assert crewed.events == plain.events[:-1]
    assert [case.site_of(("bus", bus)) for bus in ("B2", "C3")] == ["depot", "station"]


def test_many_faults_are_seeded_and_can_all_be_repaired():
    case, again, other = (many_faults(seed).case for seed in (0, 0, 1))

    assert case == again != other
    assert (len(set(case.faults)), len(case.crews), case.duration_s) == (20, 4, 86_400)
    assert all(3600 <= fault.repair_s <= 4 * 3600 for fault in case.faults)
    assert all(case.site_of(("branch", fault.element)) for fault in case.faults)


def test_storm_keeps_changing():
    scenario = load_scenario("storm")
    case = scenario.case

    assert (len(case.faults), len(case.trucks)) == (2, 2)
    assert {type(event) for event in scenario.events} == {FaultOccurs, FaultRepaired, RoadChanges}
    assert scenario.plant_step_s < case.interval_s
    assert case.clock(case.duration_s) == "01:00+1d"


@pytest.mark.parametrize(
    ("feeders", "sizes"), [(20, (702, 100, 6, 3)), (10, (352, 50, 3, 2)), (5, (177, 25, 2, 1))]
)
def test_the_large_case_grows_in_proportion_and_is_radial(feeders, sizes):
    case = large_case(feeders).case
    network = case.network
    parts = (network.buses, network.switches, case.sops, case.trucks)

    assert tuple(map(len, parts)) == sizes
    assert len(substation_fed_buses(network, network.normally_open, Damage())) == sizes[0]
    assert len(network.branches) - len(network.normally_open) == sizes[0] - 2
