import numpy as np
import pytest

from mtkde.mta.samples import Samples

pytest.importorskip("statsmodels")
from benchmarks import applications


def test_sharing_helps_like_groups_and_pooling_hurts_unlike_ones():
    task = np.repeat(np.arange(40), 10)
    noise = np.random.default_rng(0).normal(size=len(task))
    alike = applications.half_sample_risks(Samples(noise, task, 40), "within", 20, 0)["change"]
    apart = applications.half_sample_risks(Samples(noise + task, task, 40), "within", 20, 0)
    # The half is part of the truth, so no shrinkage can save more than half of the risk.
    assert -55 < alike["constant"] < -35
    assert apart["change"]["pooled"] > 1000 and abs(apart["change"]["constant"]) < 2


def test_the_command_scores_every_data_set(capsys):
    applications.main(["--draws", "3"])
    printed = capsys.readouterr().out
    assert "invest by firm, 11 groups of 20 to 20 samples" in printed
    assert "james-stein cv" in printed and "nan" not in printed
