import json

import pytest

from benchmarks.__main__ import main
from benchmarks.harness import Table, at_least, at_most, figure


def test_a_missed_target_stands_out():
    rows = [at_most("Time", 9.123, 9), at_least("Rate", 1234.5, 50), figure("Gap", 1e-5)]
    assert Table("Title", rows).markdown().splitlines()[2:] == [
        "| Measure | Measured | Target | Met |",
        "| --- | --- | --- | --- |",
        "| Time | 9.12 | ≤ 9 | **no** |",
        "| Rate | 1,234 | ≥ 50 | yes |",
        "| Gap | 1e-05 | - | - |",
    ]


@pytest.mark.slow
def test_a_part_without_its_data_is_skipped_with_a_reason_and_saved(tmp_path, capsys):
    out = tmp_path / "figures.json"
    assert main(["least-loss", "--data", str(tmp_path / "absent"), "--out", str(out)]) == 0

    [table] = json.loads(out.read_text(encoding="utf-8"))["parts"]["least-loss"]["tables"]
    assert table["note"].startswith("Skipped: the public feeders are not in")
    assert table["note"] in capsys.readouterr().out
