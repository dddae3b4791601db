import pandapower as pp
import pytest

from relight.checking import check
from scenarios.loading import load_network
from tests.support.readers import refusal

CASE = """function mpc = tiny
% A comment with 'quotes'; and mpc.bus = [ brackets.
mpc.version = '2';
mpc.baseMVA = 10;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ % kW
  1 3 0    0   0 0   1 1 0 66 1 1.1 0.9;
  2 1 1000 0   0 0.3 1 1 0 11 1 1.1 0.9
  3, 1, 2000, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1.02 100 1 10 0];
mpc.branch = [
  1 2 0.121 1.21 0    8 0 0 0.975 0 1 -360 360;
  2 3 1.21  2.42 0.01 0 0 0 0     0 1 ...
      -360 360;
  1 3 1     1    0    0 0 0 0     0 0 -360 360;
];
mpc.bus_name = {'a; b'; '50% c'; 'd'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
Vbase = mpc.bus(2, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;
pf = 0.8;
mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
mpc.bus(:, PD) = mpc.bus(:, PD) * pf;
"""


def written(folder, text):
    (folder / "case.m").write_text(text)
    return folder / "case.m"


def test_conversions_tap_charging_and_shunt_match_the_same_grid_built_by_hand(tmp_path):
    net = pp.create_empty_network()
    high, mid, far = pp.create_buses(net, 3, [66, 11, 11])
    pp.create_ext_grid(net, high, 1.02)
    pp.create_transformer_from_parameters(net, high, mid, 10, 66 * 0.975, 11, 1, 101**0.5, 0, 0)
    c_nf = 0.01 / 12.1 / (100 * 3.141592653589793) * 1e9
    pp.create_line_from_parameters(net, mid, far, 1, 1.21, 2.42, c_nf, 1)
    pp.create_loads(net, [mid, far], [0.8, 1.6], [0.6, 1.2])
    pp.create_shunt(net, mid, -0.3)
    pp.runpp(net, numba=False)

    result = check(written(tmp_path, CASE))
    assert result.bus_table.vm_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    assert result.open_switches == 1
    assert result.branch_table.rating_a[0] == pytest.approx(8000 / 11 / 3**0.5)


@pytest.mark.parametrize(
    "statement",
    [
        "disp('hello');",
        "x = __import__('math');",
        "if pf > 0",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(0, PD) = 1;",
        "mpc.branch(3, :) = [];",
        "x = 2^3^2;",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_by_line(tmp_path, statement):
    line = CASE.count("\n") + 1
    text = refusal(load_network, written(tmp_path, CASE + statement))
    assert f"case.m, line {line}: cannot follow" in text


def test_a_case_whose_conversion_was_cut_off_is_noticed(tmp_path):
    assert "looks like" in refusal(load_network, written(tmp_path, CASE.partition("[PQ")[0]))
