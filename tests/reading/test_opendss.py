"""Expected values come from OpenDSS's own unbalanced solution of the same script."""

import pytest

from relight.checking import check
from scenarios.loading import load_network
from tests.support.readers import refusal

dss = pytest.importorskip("dss")

BALANCED = """\
Clear
New Circuit.town basekv=66 pu=1.03 bus1=grid MVAsc3=900 MVAsc1=800
/* a block
   of comment */
New Transformer.main buses=(grid, bar) conns=(delta wye) kvs=(66 11) kvas=(8000 8000)
~ xhl=7 %loadloss=0.8 taps=[1 1.025] ppm=0  ! a comment
New Linecode.cable r1=0.2 x1=0.12 r0=0.6 x0=0.4 c1=300 c0=200 units=km normamps=300
New Line.one bar a cable 2500 units=m
New Line.two bus1=a bus2=b linec=cable len=(3 2 /) units=km // reverse Polish
New Line.tie bus1=bar bus2=b linecode=cable length=1 units=km enabled=no
New Loadshape.day npts=2 mult=(1 1)
New Load.a bus1=a kv=11 kw=1500 pf=0.9 daily=day vminpu=0.5
New Load.b bus1=b kv=11 kw=500 kvar=100 vminpu=0.5 vmaxpu=1.5
Load.b.kw=900 kvar=200
BatchEdit Load..* vmaxpu=1.5
New Generator.pv bus1=b kv=11 kw=300 pf=0.95 vmaxpu=1.5
New Capacitor.bank bus1=a kv=11.5 kvar=600 conn=delta
New Fuse.f monitoredobj=line.one ratedcurrent=1000
Set voltagebases=[66 11]
Calcv
Solve
"""
LATERALS = """\
New Circuit.farm basekv=12.47 pu=1.0 bus1=s r1=0 x1=0.00001 r0=0 x0=0.00001
New Line.single phases=1 bus1=s.2 bus2=a.2 rmatrix=[2] xmatrix=[1] cmatrix=[0] length=1
New Transformer.pole phases=1 windings=3 buses=[a.2 low.1.0 low.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 ppm=0
New Line.drop phases=2 bus1=low.1.2 bus2=home.1.2 rmatrix=[.02|.005 .02] xmatrix=[.01|.004 .01]
~ cmatrix=[0|0 0] length=1
New Load.home phases=1 bus1=home.1.2 kv=0.24 kw=30 kvar=8 vminpu=0.5
"""


def written(folder, text):
    (folder / "master.dss").write_text(text)
    return folder / "master.dss"


@pytest.mark.parametrize("script", [BALANCED, LATERALS], ids=["balanced", "laterals"])
def test_voltages_match_opendss(tmp_path, script):
    path = written(tmp_path, script)
    engine = dss.DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'redirect "{path}"'
    engine.Text.Command = "set tolerance=1e-9"
    engine.ActiveCircuit.Solution.Solve()
    expected_kv = {
        bus.Name: bus.VMagAngle[0] * 3**0.5 / 1e3 for bus in engine.ActiveCircuit.ActiveBus
    }

    buses = check(path).bus_table.set_index("bus")
    found_kv = (buses.vm_pu * buses.vn_kv)[list(expected_kv)].to_dict()
    assert found_kv == pytest.approx(expected_kv, rel=2e-5)


def test_ties_and_what_is_left_out(tmp_path):
    network, warnings = load_network(written(tmp_path, BALANCED + "Open Line.two 2\n"))
    assert network.normally_open == {"tie", "two"}
    assert "balanced equivalent" in warnings[0]
    assert "Not modelled, and left out: fuse.f." in warnings


def test_reports_are_not_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load_network(written(tmp_path, BALANCED + "Export voltages out.csv\nSave circuit\n"))
    assert [each.name for each in tmp_path.iterdir()] == ["master.dss"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("DOScmd echo hello", "does more than define a circuit"),
        ("Edit Generator.pv userm=model.dll", "would load a program"),
        ("Edit Line.one rmatrix=(file=values.csv)", "refers to a file"),
        ("Redirect master.dss", "includes itself"),
        ("New Line.x bus1=a bus2=b linecode=nothing", "nothing"),
        ("New Line.x bus1=a bus2=b colour=red", "no property 'colour'"),
    ],
)
def test_a_script_may_only_define_a_circuit(tmp_path, command, cause):
    text = refusal(load_network, written(tmp_path, f"{BALANCED}{command}\n"))
    assert f"master.dss, line {BALANCED.count(chr(10)) + 1}:" in text
    assert cause in text
