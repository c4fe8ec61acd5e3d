"""Shannon's index of many samples."""

import numpy as np

from bayesplank._jit.compiling import compiled
from bayesplank._jit.special import vector_log
from bayesplank._types import Floats


@compiled
def shannon(amounts: Floats, totals: Floats) -> Floats:
    """−Σ p ln p for each row, with p = amount / total. NaN where the total is not above zero."""
    result, terms = np.empty(len(amounts)), np.empty(amounts.shape[1])
    for i in range(len(amounts)):
        row, total = amounts[i], totals[i]
        for j in range(len(row)):
            p = row[j] / total
            terms[j] = p * vector_log(max(p, 1e-300))
        result[i] = 0.0 - terms.sum() if total > 0 else np.nan
    return result
