"""What greedy does to save time and memory on large grids changes none of its switching."""

import math
from unittest.mock import patch

import pytest

from controllers.greedy import appraisal
from tests.support.greedy import random_practice
from tests.support.plugins import completed, logged


def switching_and_work(seed):
    """The operations of a run, and how many dispatches it took."""
    with patch.object(appraisal, "dispatch", side_effect=appraisal.dispatch) as dispatch:
        return logged(completed(random_practice(seed), "greedy"), "switch"), dispatch.call_count


@pytest.mark.parametrize("seed", [0, 5, 21])
def test_ruling_moves_out_finds_what_trying_all_finds(seed, monkeypatch):
    switching, work = switching_and_work(seed)
    monkeypatch.setattr(appraisal.Appraiser, "dark_usd_per_h", lambda *_: -math.inf)
    thorough_switching, thorough_work = switching_and_work(seed)
    assert switching == thorough_switching != []
    assert work < thorough_work


def test_forgotten_dispatches_are_worked_out_again(monkeypatch):
    switching, work = switching_and_work(21)
    monkeypatch.setattr(appraisal, "_MOST_BUSES_KEPT", 0)
    forgetful_switching, forgetful_work = switching_and_work(21)
    assert switching == forgetful_switching != []
    assert work < forgetful_work
