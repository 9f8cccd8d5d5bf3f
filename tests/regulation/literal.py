"""Eq. 5.23 for the column as the paper prints it, with nothing of the library."""

import highspy
import numpy as np
from scipy import sparse

LAGS, GAINS = np.array([16.7, 10.9, 21, 14.4]), np.array([12.8, 6.6, -18.9, -19.4])
MW = 0.01682


def literal_lp(signal, up_price, down_price, margin, reflux_limit):
    """Give an unsolved HiGHS. Columns: up, down, offset; R, S, four states, two outputs, moves."""
    steps, a, c = len(signal), np.exp(-1 / 15 / LAGS), GAINS / LAGS
    eye, back = sparse.eye_array(steps), sparse.eye_array(steps, k=-1)
    rows = [{1 + i // 2: -LAGS[i] * (1 - a[i]) * eye, 3 + i: eye - a[i] * back} for i in range(4)]
    rows += [{3 + i: c[i] * eye, 5 + i: c[2 + i] * eye, 7 + i: -eye} for i in range(2)]
    causes = np.c_[signal.clip(min=0), signal.clip(max=0), np.ones(steps)]
    rows += [
        {0: sparse.csr_array(causes), 2: -eye},
        {1: eye - back, 9: -eye},
        {1: back - eye, 9: -eye},
    ]
    matrix = sparse.block_array([[row.get(n) for n in range(10)] for row in rows], format="csr")
    free, most = [np.inf] * 5, 0.0115 / MW
    lower = np.r_[0, 0, -np.inf, -np.repeat([reflux_limit, *free, margin, 0.1, 0], steps)]
    upper = np.r_[
        most, most, np.inf, np.repeat([reflux_limit, *free, margin, margin, np.inf], steps)
    ]
    cost = np.r_[-up_price, -down_price, np.zeros(1 + 8 * steps), np.full(steps, 1e-5)]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    least = np.repeat([0] * 7 + [-np.inf] * 2, steps)
    highs.addRows(
        9 * steps,
        least,
        np.zeros(9 * steps),
        matrix.nnz,
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    return highs


def literal_revenue(signal, up_price, down_price, *plant):
    highs = literal_lp(signal, up_price, down_price, *plant)
    highs.run()
    return MW * np.dot(highs.getSolution().col_value[:2], [up_price, down_price])
