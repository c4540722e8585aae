"""A doubt about an answer and a run that stops short can be told apart, and both are a UserWarning."""

import warnings

import numpy as np
import pytest

import csrecover as cs


def test_a_doubt_is_a_diagnostic_warning_at_the_callers_line():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="sparse") as caught:
        result = cs.recover(rng.standard_normal((60, 200)), rng.standard_normal(60))
    assert result.success
    assert [(one.category, one.filename) for one in caught] == [(cs.DiagnosticWarning, __file__)]


def test_silencing_doubts_leaves_the_warning_of_a_run_that_stops_short():
    A, b, _ = cs.datasets.spikes()
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", cs.DiagnosticWarning)
        cs.recover(A, b, lam=0.001, max_iter=1)
    assert [one.category for one in caught] == [cs.ConvergenceWarning]
