"""rho= and covariance=."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import metaframe as mf
from tests.cluster_support import model, random_table, sampling_covariance
from tests.support import ignoring_warnings

FRAME = random_table(1)
MATRIX = sampling_covariance(FRAME, 0.5)
SHUFFLED = FRAME.sample(frac=1, random_state=0)


def interval(frame=FRAME, **options):
    with ignoring_warnings():
        return model("1 + (1 | paper)", frame, **options).fit().conf_int()


def changed(value, *cells):
    matrix = MATRIX.copy()
    for cell in cells:
        matrix[cell] = value
    return matrix


@pytest.mark.parametrize(
    "covariance",
    [
        MATRIX,
        MATRIX.tolist(),
        sparse.coo_matrix(MATRIX),
        pd.DataFrame(MATRIX).add_prefix("V"),
        [MATRIX[np.ix_(rows, rows)] for rows in FRAME.groupby("paper").indices.values()],
    ],
    ids=["array", "rows", "sparse", "frame", "blocks"],
)
def test_every_form_of_the_matrix_is_read(covariance):
    assert_allclose(interval(covariance=covariance), interval(rho=0.5), atol=1e-7)


def test_dropped_rows_leave_the_matrix_too():
    frame = FRAME.assign(yi=FRAME["yi"].mask(FRAME.index == 3))
    gaps = changed(np.nan, np.s_[3, :], np.s_[:, 3])
    for covariance in gaps, np.delete(np.delete(MATRIX, 3, 0), 3, 1):
        assert_allclose(interval(frame, covariance=covariance), interval(frame, rho=0.5), atol=1e-7)


def test_a_data_frame_follows_rows_that_were_sorted_and_filtered():
    frame = SHUFFLED.iloc[2:]
    found = interval(frame, covariance=pd.DataFrame(MATRIX))
    assert_allclose(found, interval(frame, rho=0.5), atol=1e-7)


def test_an_array_for_other_rows_is_refused():
    with pytest.raises(mf.DataError, match="If the table was sorted or filtered"):
        interval(SHUFFLED, covariance=MATRIX)


def test_the_users_matrix_is_not_changed_or_kept():
    given = sparse.csr_array(MATRIX)
    clustered = model("1 + (1 | paper)", FRAME, covariance=given)
    given.data[:] = 0
    assert_allclose(clustered.fit().conf_int(), interval(rho=0.5), atol=1e-7)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (MATRIX[1:, 1:], r"has \d+ rows and columns, but the table has"),
        (MATRIX[:, :2], r"is \d+ by 2"),
        (changed(9, (0, 1), (1, 0)), "not positive definite for cluster '0'"),
        (sampling_covariance(FRAME, 1), "not positive definite"),
        (
            changed(1e-3, (0, -1), (-1, 0)),
            r"links row 1 \(cluster '0'\) and row \d+ \(cluster '7'\)",
        ),
        (np.tril(MATRIX), "not symmetric"),
        (changed(np.nan, (0, 1)), "no finite value for row 1"),
    ],
)
def test_a_faulty_matrix_is_refused(covariance, message):
    with pytest.raises(mf.DataError, match=message):
        interval(covariance=covariance)


@pytest.mark.parametrize("covariance", [0.5, "V", FRAME["vi"], [[1, 2], [3]], [], {1: MATRIX}])
def test_what_is_no_matrix_is_refused(covariance):
    with pytest.raises(mf.ArgumentTypeError, match="square array"):
        interval(covariance=covariance)


@pytest.mark.parametrize("rho", [1, -1, 50, "0.5", True, np.nan, -0.6])
def test_an_impossible_rho_is_refused(rho):
    with pytest.raises(mf.OptionError, match="rho="):
        interval(rho=rho)


def test_rho_needs_clusters_and_no_covariance():
    with pytest.raises(mf.OptionError, match="Give one"):
        interval(rho=0.5, covariance=MATRIX)
    with pytest.raises(mf.OptionError, match=r"\(1 \| paper\)"):
        model("1", FRAME, rho=0.5)
