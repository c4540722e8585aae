"""One result from the answers for each right-hand side."""

import re

import numpy as np

from ._problem import Problem
from ._result import RecoveryResult
from .forms._answer import Answer, Request

_LISTED = 8  # columns that a message names


def assemble(problem: Problem, request: Request, answers: list[Answer], nit: int) -> RecoveryResult:
    worst = max(range(len(answers)), key=lambda k: (not answers[k].success, answers[k].gap))
    coef, lam, _, gap, success, message, history, note, doubt = answers[worst]
    x, lams = problem.signal(coef.copy()), lam
    if problem.several:
        coef = np.stack([one.coef for one in answers], axis=-1)
        x = np.stack([problem.signal(one.coef) for one in answers], axis=-1)
        lams = np.array([one.lam for one in answers]) if request.lam is None else lam  # type: ignore[assignment]
        gap = max(one.gap for one in answers)
        if success:
            message = f"converged in all {len(answers)} columns: gap ≤ {gap:.1e}"
        else:
            failed = [k for k, one in enumerate(answers) if not one.success and k != worst]
            message = f"column {worst} of b: {message}" + f"; {_columns(failed)} fell short too" * bool(failed)
        note, doubt = (_by_column([getattr(one, name) for one in answers]) for name in ("note", "doubt"))
        history = {name: np.concatenate([one.history[name] for one in answers]) for name in history}
        history["column"] = np.repeat(np.arange(len(answers)), [len(one.history["gap"]) for one in answers])
    objective, nprod = sum(one.objective for one in answers), round(problem.A.count)
    message += f"; {note}" * bool(note) + f"; but {doubt}" * bool(doubt)
    private = (len(problem.shape) > 1, request.searches, doubt)
    return RecoveryResult(x, coef, lams, objective, gap, success, message, nit, nprod, history, *private)


def _by_column(remarks: list[str]) -> str:
    """Remarks that differ only in their numbers are made once, with those of the first column that has them."""
    kinds: dict[str, list[int]] = {}
    for k, remark in enumerate(remarks):
        if remark:
            kinds.setdefault(re.sub(r"[\d.]+", "", remark), []).append(k)
    return "; ".join(
        f"{_columns(ks)}: {remarks[ks[0]]}" + f" (in column {ks[0]})" * (len({remarks[k] for k in ks}) > 1)
        for ks in kinds.values()
    )


def _columns(numbers: list[int]) -> str:
    more = f" and {len(numbers) - _LISTED} more" * (len(numbers) > _LISTED)
    return f"column{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_LISTED]))}{more}"
