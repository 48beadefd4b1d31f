"""Which arm of participant data is the control."""

import numpy as np
import pandas as pd
import pytest

import metaframe as mf

pytestmark = pytest.mark.filterwarnings("error")

ROWS = np.arange(24)
TREATED = ROWS % 2


def model(control_name, treated_name, dtype=None, **options):
    arm = pd.Series([treated_name if z else control_name for z in TREATED], dtype=dtype)
    frame = pd.DataFrame({"study": ROWS // 8, "arm": arm, "y": 5 * TREATED + np.sin(ROWS)})
    return mf.MetaModel("y ~ C(study) + arm + (0 + arm | study)", frame, **options)


def is_right_way_round(found):
    return bool((found.data.study_effects()[0] > 4).all())


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        *(("Control group", "Active"), ("Standard of care", "Active"), ("No treatment", "Active")),
        *(("Wait-list control", "CBT"), ("TAU", "CBT"), ("Placebo", "Drug + placebo")),
        *(("usual_care", "Exercise + usual care"), ("Placebo", "Active control"), ("no", "yes")),
        *(("Conventional", "Tight control"), ("0", "1")),
    ],
)
def test_usual_names_need_no_warning(control, treated):
    assert is_right_way_round(model(control, treated))


@pytest.mark.parametrize(
    ("control", "treated", "dtype", "why"),
    [
        ("a", "B", None, "first in the alphabet"),
        ("A", "B", "category", "first category"),
        ("Placebo", "Active", "category", "although it is the second category"),
        ("Placebo tablets", "Aspirin", None, "a word in its name"),
        ("Drug", "Placebo", pd.CategoricalDtype(["Drug", "Placebo"], True), "sounds like"),
        ("Zinc", "Placebo", pd.CategoricalDtype(["Zinc", "Placebo"]), "sounds like"),
        (1, 2, None, "lower number"),
    ],
)
def test_a_guess_warns(control, treated, dtype, why):
    with pytest.warns(mf.MetaframeWarning, match=f"{why}.*control={control!r} or"):
        assert is_right_way_round(model(control, treated, dtype))


@pytest.mark.parametrize(
    ("control", "treated", "stated"),
    [("Zinc", "Placebo", "zinc"), (2, 1, 2), (2.0, 1.0, "2"), (10, 0, 10), (True, False, True)],
)
def test_the_control_can_be_stated(control, treated, stated):
    assert is_right_way_round(model(control, treated, control=stated))


def test_a_control_that_is_no_arm_is_refused():
    with pytest.raises(mf.OptionError, match="Did you mean 'Placebo'"):
        model("Placebo", "Drug", control="placbo")
    with pytest.raises(mf.DataError, match="#REF!"):
        model("Placebo", "#REF!")
