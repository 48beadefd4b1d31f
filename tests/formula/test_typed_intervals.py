import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf
from metaframe.data.effect_sizes import off_centre
from metaframe.formula.typed_intervals import read_cells

NAN = float("nan")


def read(*cells):
    return [tuple(typed) for typed in read_cells(cells, "ci", "ABCD")]


def model_of(left, **columns):
    studies = pd.DataFrame(columns)
    return mf.MetaModel(f"{left} ~ 1", studies.assign(study=list("ABC")[: len(studies)]))


@pytest.mark.parametrize(
    "cell",
    [
        "0.72 (0.55 to 0.94)",
        "0.72 [0.55, 0.94]",
        "0.72(0.55-0.94)",
        "0,72 (0,55–0,94)",
        "0,72 [0,55; 0,94]",
        "0,72 (0,55, 0,94)",
        "0·72 (0·55—0·94)",
        ".72 (.55,.94)",
        "0.72 (0.55--0.94)",
        "0.72\u00a0(0.55\u2009−\u20090.94)*",
        "０.７２（０.５５～０.９４）",
        "HR 0.72 (95% CI 0.55 to 0.94; p=0.02)",
        "aOR = 0.72, 95%CI: 0.55-0.94",
        "0.72,95% CI [0.55, 0.94]",
        "0,72 (IC 95% 0,55 à 0,94)",
        "(0.72; 0.55–0.94)",
        "7.2e-1 (5.5E-1-9.4e-1)",
    ],
)
def test_usual_forms(cell):
    assert read(cell)[0][:3] == (0.72, 0.55, 0.94)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("0.55–0.94", (NAN, 0.55, 0.94)),
        ("-0.9-0.2", (NAN, -0.9, 0.2)),
        ("−0.9 – 0.2", (NAN, -0.9, 0.2)),
        ("-0.9--0.2", (NAN, -0.9, -0.2)),
        ("–0.9 to –0.2", (NAN, -0.9, -0.2)),
        ("-0.9 -1.2", (NAN, -0.9, 1.2)),
        ("(1,5)", (NAN, 1, 5)),
        ("− 0,55 (− 0,9; +0,2)", (-0.55, -0.9, 0.2)),
        ("1.250 (1.100 to 1.420)", (1.25, 1.1, 1.42)),
        ("1,250.5 (900 to 1,601)", (1250.5, 900, 1601)),
        ("1,250 (900 to 1,600)", (1250, 900, 1600)),
        ("1 250 (900–1 600)", (1250, 900, 1600)),
        ("12% (5% to 19%)", (12, 5, 19)),
    ],
)
def test_signs_and_large_numbers(cell, expected):
    assert read(cell)[0][:3] == approx(expected, nan_ok=True)


def test_the_column_settles_the_decimal_mark():
    assert read("1,250 (1,100–1,420)", "0,5 (0,4–0,6)")[0][0] == 1.25
    assert read("1,250 (1,100–1,420)", "950.5 (900–1,001)")[0][0] == 1250


@pytest.mark.parametrize("cell", ["1,250 (1,100–1,420)", "-0.9 -0.2", "1,2,3"])
def test_ambiguous_cells_are_refused(cell):
    with pytest.raises(mf.DataError, match=r"'A'.*could be .* or "):
        read(cell)


@pytest.mark.parametrize(
    "cell",
    [
        *("0.72", "0.72 (0.1)", "0.72 ± 0.1", "0.72 (0.55 to 0.9", "0.72 (0.55 to NE)", "<0.1-0.9"),
        *("0.55-0.94²", "2020-05-01 00:00:00", "1 (0 to inf)", "1 (0, 2) 3 (2, 4)", "1-" * 5000),
    ],
    ids=lambda cell: ascii(cell[:20]),
)
def test_other_text_is_refused(cell):
    with pytest.raises(mf.DataError, match=r"'A', 'ci' is .*not an interval"):
        read(cell)


@settings(max_examples=300)
@given(
    st.lists(st.integers(-(10**5), 10**5), min_size=3, max_size=3, unique=True),
    st.sampled_from([1, 2, 4]),
    st.sampled_from(".,·"),
    st.sampled_from("-−–"),
    st.sampled_from([" to ", "-", "–", " – ", "—", "; ", ", ", " ~ "]),
    st.sampled_from(["{} ({})", "{}[{}]", "{} (95% CI {})", "MD {}; 95% CI, {}", "{1}", "[{1}]"]),
)
def test_what_is_printed_is_read_back(numbers, decimals, mark, minus, between, form):
    lower, estimate, upper = (number / 10**decimals for number in sorted(numbers))
    shown = [
        f"{x:.{decimals}f}".replace(".", mark).replace("-", minus) for x in (estimate, lower, upper)
    ]
    found = read(form.format(shown[0], between.join(shown[1:])))[0]
    assert found[:3] == approx((NAN if "{1}" in form else estimate, lower, upper), nan_ok=True)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"0159.,-–()[];% e+'", " to ", "CI", "95%", "1,000"])) | st.text())
def test_any_text_gives_numbers_or_our_error(pieces):
    with contextlib.suppress(mf.DataError):
        assert np.isfinite(read("".join(pieces))[0][1:3]).all()


def test_cells_give_the_same_model_as_columns():
    numbers = {"r": [0.72, 1.5], "low": [0.55, 1.0], "high": [0.94, 2.25], "level": [0.95, 0.9]}
    expected = model_of("ratio(r, lower=low, upper=high, level=level)", **numbers).data
    cells = ["0.72 (0.55 to 0.94)", "1.5 (90% CI 1.0 to 2.25)"]
    limits = ["0.55–0.94", "1.0–2.25"]
    for left in (
        "ratio(interval=cell)",
        "ratio(r, interval=cell)",
        "ratio(r, interval=ci, level=level)",
    ):
        data = model_of(left, cell=cells, ci=limits, **numbers).data
        assert (*data.y, *data.v) == approx((*expected.y, *expected.v))
        assert data.display_columns() == expected.display_columns()
    with pytest.warns(mf.MetaframeWarning, match="'B'.*'ci'"):
        data = model_of("effect(y, interval=ci)", y=[-1, 0], ci=["-3 to 1", None]).data
    assert data.v == approx([(2 / 1.959964) ** 2])


def test_fit_by_reads_cells():
    studies = pd.DataFrame({"g": [1, 1, 2], "cell": ["2 (1 to 4)", "2 (0.5 to 8)", "n.s."]})
    with pytest.warns(mf.MetaframeWarning, match="1 group of 2 failed"):
        table = mf.fit_by("ratio(interval=cell) ~ 1", studies, "g", mf.Wald(tau2=0), transform=True)
    assert table.estimate[0] == approx(2)
    assert "not an interval" in table.error[1]


@pytest.mark.parametrize(
    ("left", "cell", "error", "message"),
    [
        ("ratio(interval=ci)", "0.55–0.94", mf.DataError, "no estimate"),
        ("ratio(interval=ci)", "0.72 (0.94–0.55)", mf.DataError, "lower limit must be below"),
        ("ratio(interval=ci)", "7.2 (0.55–0.94)", mf.DataError, "does not contain"),
        ("ratio(0.8, interval=ci)", "0.72 (0.55–0.94)", mf.DataError, "estimate is not that"),
        ("effect(2, interval=ci, level=0.95)", "90% CI 1–3", mf.DataError, "level is not that"),
        ("effect(2, interval=ci + 1)", "1–3", mf.FormulaError, "name of a column"),
        ("effect(2, interval=ci, se=1)", "1–3", mf.FormulaError, "exactly one"),
    ],
)
def test_bad_intervals(left, cell, error, message):
    with pytest.raises(error, match=message):
        model_of(left, ci=[cell])


def test_intervals_that_do_not_fit_their_scale():
    slip = {"r": [1.2, 0.7], "low": [0.8, 0.5], "high": [1.8, 9.8]}
    with pytest.warns(mf.MetaframeWarning, match=r"'B'.*9.8.*rounding explains. Check"):
        model_of("ratio(r, lower=low, upper=high)", **slip)
    with pytest.warns(mf.MetaframeWarning, match=r"'A'.*also study 'B'.*use ratio\(\.\.\.\)"):
        model_of("effect(interval=hr)", hr=["0.7 (0.5 to 0.98)", "1.52 (1.01 to 2.29)"])
    with pytest.warns(mf.MetaframeWarning, match=r"use effect\(\.\.\.\)"):
        model_of("ratio(interval=md)", md=["5.1 (1.1 to 9.1)"])


@pytest.mark.parametrize("form", ["{:.0f}", "{:.1f}", "{:.2f}", "{:.2g}", "{:.3g}", "{:.15g}"])
def test_rounding_alone_is_never_warned_of(form):
    rng = np.random.default_rng(0)
    centred = rng.normal(0, 1.5, 3000) + rng.exponential(0.5, 3000) * np.array([[0], [-1], [1]])
    for values, transform in ((centred * 30, np.positive), (np.exp(centred), np.log)):
        printed = np.vectorize(lambda x: float(form.format(x)))(values)
        usable = (printed[1] < printed[2]) & ((printed[1] > 0) | (transform is np.positive))
        assert not off_centre(printed[:, usable], transform).any()
