"""The direct solve on a settled support, where the objective is a plain quadratic."""

import numpy as np

from ..lasso._data_term import Fit, Gram
from ..lasso._lasso import Lasso
from ._loops import descend, submatrix

_RIDGE = 1e-12  # A support of dependent columns then gives a step along their null space, to the next zero.


def solve_on_support(lasso: Lasso, gram: Gram, fit: Fit, lam: float) -> Fit:
    """Minimise over the x with the signs of `fit.x`. Entries that reach zero on the way stay there."""
    support = np.flatnonzero(fit.x)
    H = submatrix(gram.H, support)
    H.flat[:: support.size + 1] += _RIDGE if lasso.ridge is None else _RIDGE + lasso.ridge[support]
    try:
        R = np.linalg.cholesky(H.T, upper=True)
    except np.linalg.LinAlgError:
        return fit
    gram.work += support.size**3 / 6
    threshold = lam * lasso.w[support]
    x = np.zeros_like(fit.x)
    slope = lasso.smooth(fit).g[support] + threshold * np.sign(fit.x[support])
    x[support] = descend(np.ascontiguousarray(R), fit.x[support], slope, (threshold > 0) | lasso.nonneg)
    return gram.at(x)
