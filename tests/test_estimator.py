import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression
from sklearn.utils.estimator_checks import check_estimator

from csrecover.estimator import DPPMLasso


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("options", [{}, {"alpha": 0.01}, {"alpha": None}, {"alpha": 0.01, "l1_ratio": 0.5}], ids=str)
def test_check_estimator(options):
    outcomes = check_estimator(DPPMLasso(**options))
    assert sum(outcome["status"] == "passed" for outcome in outcomes) > 40


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"positive": True}])
def test_agrees_with_scikit_learn(form, options):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 60)) + 0.5
    y = X[:, :4] @ rng.standard_normal((4, 2)) + 3
    ours = DPPMLasso(0.1, tol=1e-11, **options).fit(form(X), y)
    theirs = Lasso(0.1, tol=1e-12, max_iter=10**5, **options).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"positive": True}, {"l1_ratio": 1.0}])
def test_elastic_net_with_sample_weights(form, options):
    rng = np.random.default_rng(0)
    X, counts = rng.standard_normal((40, 60)) + 0.5, rng.random(40) * rng.integers(0, 4, 40)
    y, options = X[:, :4] @ rng.standard_normal((4, 2)) + 3, {"l1_ratio": 0.4} | options
    ours = DPPMLasso(0.1, tol=1e-13, **options).fit(form(X), y, sample_weight=counts)
    theirs = ElasticNet(0.1, tol=1e-12, max_iter=10**5, **options).fit(X, y, sample_weight=counts)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_debiased_elastic_net_is_least_squares_on_its_support(form):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 20)) + 0.5
    y = X[:, :4].sum(axis=1) + 3 + 0.1 * rng.standard_normal(40)
    ours = DPPMLasso(0.3, l1_ratio=0.8, debias=True, weights=np.r_[np.inf, np.ones(19)]).fit(form(X), y)
    support = np.flatnonzero(ours.coef_)
    assert support[0] == 1
    np.testing.assert_allclose(ours.predict(X), LinearRegression().fit(X[:, support], y).predict(X[:, support]))


@pytest.mark.parametrize(
    ("options", "sample_weight", "cause"),
    [
        ({"l1_ratio": 1.5}, None, "between 0 and 1"),
        ({"l1_ratio": 0.5, "alpha": None}, None, "needs an alpha"),
        ({}, [1, -1, 1], "must be nonnegative"),
        ({}, [1, 1], "there are 3 samples"),
    ],
)
def test_bad_input(options, sample_weight, cause):
    with pytest.raises(ValueError, match=cause):
        DPPMLasso(**options).fit(np.eye(3), np.ones(3), sample_weight)


def test_one_column_of_targets_keeps_its_axis():
    X = np.random.default_rng(0).standard_normal((9, 4))
    ours, theirs = (model.fit(X, X[:, :1]) for model in (DPPMLasso(0, tol=1e-12), LinearRegression()))
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-9, strict=True)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), strict=True)
