import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso
from sklearn.utils.estimator_checks import check_estimator

from csrecover.estimator import DPPMLasso


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("alpha", [0.01, None])
def test_check_estimator(alpha):
    outcomes = check_estimator(DPPMLasso(alpha))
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
