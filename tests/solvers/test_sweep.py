"""The optimiser's sweep against pandapower, on nets with transformers, taps and cables."""

import numpy as np
import pandapower as pp
import pytest

import relight
from benchmarks.orders import real_study
from scenarios.reading.networks.pandapower.files import sample_net
from solvers.network.grid import PlanningGrid
from solvers.network.situation import Situation
from solvers.network.subnetworks import BlockForest
from solvers.network.sweep import RadialFlow
from tests.support.world import line, load, network, scenario


@pytest.mark.filterwarnings("ignore:tap_dependency_table")  # pandapower's, on its own sample
@pytest.mark.parametrize("name", ["create_cigre_network_mv", "mv_oberrhein"])
def test_the_sweep_has_pandapowers_voltages_currents_and_losses(name):
    net = sample_net(f"pandapower:{name}")
    case = real_study(f"pandapower:{name}", net).case
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    grid = PlanningGrid(case, Situation.at_outset(case))

    vm_pu, loadings, loss_usd_per_h = {}, [], 0.0
    for part in BlockForest(grid, grid.idle).parts:
        feeder = RadialFlow(grid, part.subnetwork(grid))
        swept = feeder.solve(feeder.levels(np.ones((1, len(grid.profiles)))))
        vm_pu |= dict(zip(feeder.trees.node.tolist(), np.sqrt(swept.v2[:, 0]), strict=True))
        loadings += np.sqrt(swept.i2[:, 0] / grid.branches.max_i2[feeder.branch]).tolist()
        loss_usd_per_h += swept.usd_per_h.item()

    assert [vm_pu[bus] for bus in range(len(net.bus))] == pytest.approx(
        net.res_bus.vm_pu.tolist(), abs=1e-6
    )
    theirs = [*net.res_line.loading_percent, *net.res_trafo.loading_percent]
    assert 100 * max(loadings) == pytest.approx(np.nanmax(theirs), abs=1e-2)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert loss_usd_per_h / case.costs.energy_per_kwh == pytest.approx(loss_kw, rel=1e-4)


@pytest.mark.parametrize("ends", ["sa", "as"])
@pytest.mark.parametrize("ratio", [0.95, 1.05])
def test_a_plan_fills_a_tapped_transformer_as_far_as_protection_allows(ends, ratio):
    grid = network(
        [line(*ends, ratio=ratio, rating_kva=1000)], [load("a", 1500)], voltage_limits_pu=(0.9, 1.1)
    )
    study = scenario(grid, duration_s=900.0)
    allowed_kw = relight.run(study, controller="none").loads.served_kw.item()
    assert relight.plan(study).supply.served_kw.item() == pytest.approx(allowed_kw, rel=1e-3)
