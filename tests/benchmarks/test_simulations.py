import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import simulations
from benchmarks.simulations import Draws, Sums, simulate
from mtkde.mta import average_samples, multi_task_average, oracle_similarity

# From a separate run of the paper's recipe, good to about one point: james-stein, constant and
# minimax, at σ_μ² = 0.01, 0.1 and 1.
REFERENCE = {
    ("Gaussian", 2): [[0, -32.7, -32.7], [0, -18.2, -18.2], [0, -1.7, -1.7]],
    ("Gaussian", 5): [[-21.9, -56.1, -35.5], [-8.0, -33.6, -21.1], [-1.3, -7.9, -5.9]],
    ("Gaussian", 25): [[-51.7, -69.7, -26.5], [-13.1, -44.1, -16.6], [-1.6, -12.0, -4.4]],
    ("Gaussian", 500): [[-54.8, -73.0, -10.6], [-12.2, -46.7, -8.5], [-1.4, -12.6, -2.4]],
    ("uniform", 2): [[0, -27.6, -27.6], [0, -12.8, -12.8], [0, 1.9, 1.9]],
    ("uniform", 5): [[-25.4, -49.6, -30.2], [-8.5, -25.1, -15.4], [-1.2, -1.6, -2.5]],
    ("uniform", 25): [[-55.1, -63.1, -21.2], [-15.6, -35.4, -12.4], [-2.0, -4.9, -2.7]],
    ("uniform", 500): [[-56.0, -67.8, -7.6], [-15.4, -38.8, -5.9], [-2.0, -6.3, -2.0]],
}


@pytest.mark.parametrize(("family", "n_tasks"), REFERENCE)
def test_results_match_the_reference_within_monte_carlo_error(family, n_tasks):
    results = simulate(family, n_tasks, 100_000 // n_tasks, (0.01, 0.1, 1), cross_validate=False)
    shrunk = results[results["estimator"].isin(simulations.SHRINKERS)]
    gaps = shrunk["change"] - np.ravel(REFERENCE[family, n_tasks])
    assert (abs(gaps) < 2 * np.hypot(1, shrunk["error"])).all()


def test_batched_draws_equal_the_library_draw_by_draw():
    rng, shape = np.random.default_rng(0), (5, 40)
    draws = Draws.of("Gaussian", *shape, rng)
    truth = draws.centres
    for noise in (draws.noise, draws.noise.half(rng)):
        sums = Sums.of(noise, shape)
        batched = simulations.estimates(sums, [], truth)
        oracle = simulations.oracle_estimates(draws, sums, truth)["oracle pairwise"]
        task, draw = np.divmod(noise.task, shape[1])
        for j in range(shape[1]):
            values, groups = (noise.values + truth[task, draw])[draw == j], task[draw == j]
            for name, result in batched.items():
                assert_allclose(
                    result[:, j], average_samples(values, groups, estimator=name).estimate
                )
            known = draws.variances[:, j] / sums.sizes[:, j]
            means, similarity = batched["single"][:, j], oracle_similarity(truth[:, j])
            assert_allclose(oracle[:, j], multi_task_average(means, known, similarity))
    assert sums.sizes.min() == 1


def test_each_draw_is_cross_validated_on_its_own():
    rng, shape = np.random.default_rng(1), (5, 12)
    draws = Draws.of("uniform", *shape, rng)
    sums = [Sums.of(noise, shape) for noise in (draws.noise, draws.noise.half(rng))]
    together = simulations.estimates(sums[0], sums[1:], draws.centres / 3)
    for j in range(shape[1]):
        whole, half = (Sums(s.sizes[:, [j]], s.s1[:, [j]], s.s2[:, [j]]) for s in sums)
        for name, alone in simulations.estimates(whole, [half], draws.centres[:, [j]] / 3).items():
            assert_allclose(alone[:, 0], together[name][:, j])


def test_two_task_curves_follow_the_exact_risk():
    pairs = simulations.two_tasks(20_000)
    assert (abs(pairs["change"] - pairs["exact"]) < 4 * pairs["error"]).all()
    assert (simulations.risk_by_similarity().idxmin() == 2).all()


def test_the_command_prints_and_draws(tmp_path, capsys):
    simulations.main(["--tasks", "1000", "-o", str(tmp_path)])
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("minimax cv", "oracle pairwise", "simulated"))
    assert len(list(tmp_path.glob("*.png"))) == 3
