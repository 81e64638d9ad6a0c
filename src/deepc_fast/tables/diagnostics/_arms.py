"""Finding columns that only say which price a row was given: a test's arm, or a discount.

The numbers alone cannot tell an arm from a band on a rate card, so it takes a telling name or
telling labels. A few rows may have the wrong label.
"""

import re

import numpy as np
from scipy import sparse

from ..._arrays import Array
from ..features._features import Column
from ..features._names import words

ARMS = "labels the arms of a price test"
_MAX_ARMS = 20
_ARM = re.compile(
    r"variant|variation|\barm\b|treat|experiment|\bexp\b|\btest|bucket|\ba ?/?b\b|split|control"
)
_ARM_LABEL = re.compile(r"control|\bctr?l\b|treat|test|variant|\barm\b|holdout|baseline|challenger")
#: Names under which labels such as A and B, or 1 and 2, are arms; and those under which none are.
_GROUP = re.compile(r"(price )?(group|grp|cell|cohort|condition|version|assignment)( id| no)?")
_GRADE = re.compile(r"grade|tier|class|risk|band|rating|segment|plan|zone|categ|type|level|region")
_DISCOUNT = re.compile(r"\bdisc|rabatt?|rebate|markdown|mark ?up|\boff\b|increase|change|uplift")
_SPARED = 0.1  # the share of the offers that may depart from the label's price
_CLOSE = 0.15  # how near the others must be, as a share of what is left without the label


def _fault(column: Column, values: Array) -> str | None:
    """Say what a column would be, by its name and labels, if it fixed the price."""
    name, labels = words(column.name), [words(level) for level in column.levels]
    if _DISCOUNT.search(name) and column.kind != "date":
        return "restates the price"
    if len(np.unique(values)) > _MAX_ARMS or column.kind == "date":
        return None
    are_codes = all(
        re.fullmatch(r"(\w+ )?[a-z]|\D{0,6}\d.*|low|mid|medium|high", x) for x in labels
    )
    are_letters = {"a", "b"} <= {label.rpartition(" ")[2] for label in labels}
    is_named = _ARM.search(name) or any(map(_ARM_LABEL.search, labels))
    is_lettered = are_letters and not _GRADE.search(name) and "group" not in name
    if is_named or (are_codes and (is_lettered or _GROUP.fullmatch(name))):
        return ARMS
    return None


def _regressors(column: Column, values: Array, is_label: bool) -> sparse.spmatrix:
    distinct, codes = np.unique(values, return_inverse=True)
    if column.is_coded or (is_label and len(distinct) <= _MAX_ARMS):
        return sparse.csc_matrix((np.bincount(codes)[codes] ** -0.5, (range(len(codes)), codes)))
    centred = values - values.mean()
    forms = np.c_[centred, np.log(values) if values.min() > 0 else centred**2]
    forms -= forms.mean(axis=0)
    return sparse.csc_matrix(forms / (np.linalg.norm(forms, axis=0) + 1e-300))


def _residuals(target: Array, weights: Array, blocks: list[sparse.spmatrix]) -> Array:
    from scipy.sparse.linalg import lsqr  # slow to import, and most logs do without

    design = sparse.hstack(
        [sparse.csc_matrix(np.full((len(target), 1), len(target) ** -0.5)), *blocks]
    )
    roots = np.sqrt(weights / weights.mean())
    fitted = lsqr(sparse.diags(roots) @ design, roots * target, atol=1e-9, iter_lim=300)[0]
    return np.asarray(target - design @ fitted)


def find_labels(prices: Array, offers: Array, parts: list[tuple[Column, Array]]) -> dict[str, str]:
    """Return the columns that fix the prices, alone or with the others, and what each is."""
    faults = {column.name: _fault(column, values) for column, values in parts}
    if not any(faults.values()):
        return {}
    target, found = np.log(prices), {}
    others = [_regressors(*part, False) for part in parts if not faults[part[0].name]]
    for column, values in parts:
        if not (fault := faults[column.name]):
            continue
        own = _regressors(column, values, True)
        for given in ([], others):
            spread = np.average(_residuals(target, offers, given) ** 2, weights=offers) ** 0.5
            far = np.abs(_residuals(target, offers, [*given, own])) > _CLOSE * spread
            if spread > 1e-3 and np.average(far, weights=offers) < _SPARED:
                found[column.name] = fault
    return found
