"""The paper's theorems, checked on the public functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from mtkde import mta
from mtkde.errors import InputError
from mtkde.mta import general_weights, multi_task_average, two_task_risk, weight_matrix

gammas = st.sampled_from([0.0, 0.01, 0.5, 1.0, 7.0, 100.0])
named = st.sampled_from(["constant", "minimax"])
keeps = st.floats(1e-6, 1)


@st.composite
def problems(draw):
    """Means, their variances, and an asymmetric similarity with zeros in it."""
    n = draw(st.integers(2, 8))
    means = draw(arrays(np.int64, n, elements=st.integers(-800, 800)).filter(np.ptp)) / 8
    variances = draw(arrays(np.float64, n, elements=st.floats(0.01, 50)))
    similarity = draw(arrays(np.float64, (n, n), elements=st.just(0.0) | st.floats(0.01, 10)))
    return means, variances, similarity


def laplacian(similarity):
    return np.diag(similarity.sum(axis=1)) - similarity


def dense_weights(variances, similarity, gamma):
    n = len(variances)
    return np.linalg.inv(np.eye(n) + gamma / n * np.diag(variances) @ laplacian(similarity))


def risk(weights, truth, variances):
    return (weights**2 @ variances).sum() + ((weights @ truth - truth) ** 2).sum()


@given(problems(), gammas | st.just(1e18))
def test_weights_are_non_negative_with_rows_that_sum_to_one(problem, gamma):
    means, variances, matrix = problem
    every = [weight_matrix(means, variances, s, gamma) for s in ("constant", "minimax", matrix)]
    for weights in [*every, general_weights(gamma * variances, matrix)]:
        assert (weights >= 0).all()
        assert_allclose(weights.sum(axis=1), 1)


@given(problems(), gammas, st.integers(0, 99))
def test_the_closed_form_minimises_the_objective(problem, gamma, seed):
    means, variances, matrix = problem
    n = len(means)

    def objective(y):
        # The closed form belongs to γ/2 here, where the paper prints γ.
        penalty = gamma / 2 / n**2 * (matrix * (y[:, None] - y) ** 2).sum()
        return ((y - means) ** 2 / variances).sum() / n + penalty

    best = multi_task_average(means, variances, matrix, gamma)
    step = np.random.default_rng(seed).normal(size=n)
    ahead, behind = objective(best + step), objective(best - step)
    assert min(ahead, behind) > objective(best)
    # A quadratic is symmetric about its minimum, and about no other point.
    assert ahead == pytest.approx(behind, rel=1e-9)


@given(problems(), gammas, named)
def test_the_linear_time_form_equals_the_dense_solve(problem, gamma, similarity):
    means, variances, _ = problem
    n, gaps = len(means), (means[:, None] - means) ** 2
    a = 2 / (gaps.sum() / (n * (n - 1)) if similarity == "constant" else gaps.max())
    dense = dense_weights(variances, np.full((n, n), a), gamma)
    assert_allclose(weight_matrix(means, variances, similarity, gamma), dense, atol=1e-8)
    result = multi_task_average(means, variances, similarity, gamma)
    assert_allclose(result, dense @ means, atol=1e-6)
    assert means.min() <= result.min() and result.max() <= means.max()


@given(problems(), gammas)
def test_a_given_similarity_is_made_symmetric(problem, gamma):
    means, variances, matrix = problem
    dense = dense_weights(variances, (matrix + matrix.T) / 2, gamma)
    assert_allclose(weight_matrix(means, variances, matrix, gamma), dense, atol=1e-10)


@given(problems(), named, st.integers(-(10**6), 10**6), st.integers(-140, 140), st.booleans())
def test_estimates_shift_and_scale_with_the_data(problem, similarity, shift, power, flip):
    means, variances, _ = problem
    scale = (-1) ** flip * 10.0**power
    moved = multi_task_average((means + shift) * scale, variances * scale**2, similarity)
    expected = multi_task_average(means, variances, similarity)
    assert_allclose(moved / scale - shift, expected, atol=1e-7)


@given(problems())
def test_the_general_form_keeps_an_asymmetric_similarity(problem):
    _, strengths, matrix = problem
    dense = np.linalg.inv(np.eye(len(matrix)) + np.diag(strengths) @ laplacian(matrix))
    assert_allclose(general_weights(strengths, matrix), dense, atol=1e-10)


def test_the_general_form_takes_many_problems_and_many_tasks():
    rng = np.random.default_rng(0)
    strengths, matrix = rng.random((2, 3, 60)), rng.random((3, 60, 60))
    weights = general_weights(strengths, matrix)
    for i, j in np.ndindex(2, 3):
        assert_allclose(weights[i, j], dense_weights(strengths[i, j], matrix[j], 60), atol=1e-12)


@given(problems(), keeps)
def test_the_two_corollaries(problem, keep):
    means, variances, _ = problem
    sizes = np.ceil(variances)
    toward_pooled = general_weights(*mta.toward_pooled_mean(sizes, keep)) @ means
    pooled = np.average(means, weights=sizes)
    assert_allclose(toward_pooled, keep * means + (1 - keep) * pooled, atol=1e-10)
    toward_average = general_weights(*mta.toward_average_of_means(len(means), keep)) @ means
    assert_allclose(toward_average, keep * means + (1 - keep) * means.mean(), atol=1e-10)


@given(problems(), keeps)
def test_any_convex_regulariser_has_the_general_form(problem, keep):
    n, shares = len(problem[1]), problem[1] / problem[1].sum()
    alpha = np.tile((1 - keep) * shares, (n, 1))
    assert_allclose(general_weights(1 / keep, alpha), keep * np.eye(n) + alpha, atol=1e-12)


two_tasks = st.tuples(st.floats(0.05, 20), st.floats(0.01, 10), st.floats(0.01, 10))


@given(two_tasks, st.floats(0, 50))
def test_two_task_risk_is_variance_plus_squared_bias(tasks, a):
    difference, *variances = tasks
    weights = dense_weights(variances, np.full((2, 2), a), 1)
    expected = risk(weights, np.array([0, difference]), variances)
    assert two_task_risk(*tasks, a) == pytest.approx(expected)


@given(two_tasks)
def test_the_optimal_similarity_has_the_least_risk(tasks):
    risks = two_task_risk(*tasks, mta.optimal_similarity(tasks[0]) * np.array([1, 0, 0.9, 1.1, 9]))
    assert risks.argmin() == 0


@given(two_tasks, st.floats(0.1, 50))
def test_two_tasks_break_even_where_the_paper_says(tasks, a):
    _, first, second = tasks
    even = np.sqrt(4 / a + first + second)
    assert two_task_risk(even, first, second, a) == pytest.approx(first + second)


def test_two_equal_means_gain_the_known_amounts():
    variance = 1 / np.array([2, 10, 20])
    change = 100 * (two_task_risk(0, variance, variance, 1) / (2 * variance) - 1)
    assert_allclose(change, [-27.8, -8.7, -4.6], atol=0.05)
    assert two_task_risk(0, 1, 1, mta.optimal_similarity(0)) == pytest.approx(1)


@given(problems())
def test_the_constant_similarity_has_the_least_risk_at_equal_variances(problem):
    truth = problem[0]
    variances = np.full(len(truth), truth.var())
    risks = [
        risk(weight_matrix(truth, variances, gamma=gamma), truth, variances)
        for gamma in (1, 0.95, 1.05)
    ]
    assert np.argmin(risks) == 0


def test_the_oracle_similarity():
    assert_allclose(mta.oracle_similarity([0, 1, 3]), [[0, 2, 2 / 9], [2, 0, 0.5], [2 / 9, 0.5, 0]])


def test_the_oracle_merges_tasks_with_equal_true_means():
    result = multi_task_average([1, 3, 900], 1, mta.oracle_similarity([2, 2, 1000]))
    assert_allclose(result, [2, 2, 900], atol=0.01)
    assert_allclose(multi_task_average([1, 3, 8], 1, mta.oracle_similarity([2, 2, 2])), 4)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (general_weights, (-1, np.ones((2, 2))), "strengths is -1"),
        (general_weights, (1, [[0, np.nan], [1, 0]]), r"similarity\[0, 1\]"),
        (general_weights, (1, np.ones((2, 3))), "square"),
        (general_weights, ([1, 1, 1], np.ones((2, 2))), "one strength a task"),
        (general_weights, ([1, 1, 1], [[0]]), "one strength a task"),
        (mta.toward_pooled_mean, ([1, 0], 0.5), r"sizes\[1\]"),
        (mta.toward_pooled_mean, ([1, 2], 0), "keep"),
        (mta.toward_average_of_means, (2.5, 0.5), "whole number"),
        (mta.oracle_similarity, (3,), "one mean a task"),
        (two_task_risk, (1, 1, 1, -1), "similarity is -1"),
        (two_task_risk, ([1, 2], [1, 2, 3], 1, 1), "broadcast"),
    ],
)
def test_bad_input_is_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
