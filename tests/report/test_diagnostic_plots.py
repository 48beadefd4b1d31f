import numpy as np
import pytest
from pytest import approx

import metaframe as mf
from tests.moderator_support import latitude_model
from tests.support import overlapping_texts


def line(figure, label):
    return next(item for item in figure.axes[0].lines if item.get_label() == label)


def test_the_funnel_shows_every_study_and_the_contours():
    fit = latitude_model().fit(mf.Wald(0))
    figure = fit.plot("funnel", contours=[0.05])
    points = line(figure, "Study")
    assert points.get_xdata() == approx(np.exp(fit.data.y))
    assert points.get_ydata() == approx(np.sqrt(fit.data.v))
    right = figure.axes[0].collections[1].get_paths()[0]
    assert right.contains_point((np.exp(1.97 * 0.1), 0.1))
    assert not right.contains_point((np.exp(1.95 * 0.1), 0.1))
    assert len(line(fit.trim_and_fill().plot(), "Filled study").get_xdata()) == 4
    with pytest.raises(mf.OptionError, match="contours"):
        fit.plot("funnel", contours=0.05)


def test_with_moderators_the_funnel_shows_residuals():
    fit = latitude_model("latitude").fit(mf.Wald())
    residuals = fit.data.y - np.log(fit.predict()["estimate"].to_numpy())
    assert line(fit.plot("funnel"), "Study").get_xdata() == approx(residuals)


def test_the_bubble_line_averages_the_other_moderators():
    fit = latitude_model("year + bs(latitude, df=3)").fit()
    x, y = line(fit.plot("bubble", moderator="latitude"), "Fitted mean").get_data()
    expected = fit.predict({"latitude": x, "year": fit.data.column("year").mean()})
    assert y == approx(expected["estimate"].to_numpy())
    with pytest.raises(mf.OptionError, match="'year' or 'latitude'"):
        fit.plot("bubble", moderator="dose")


@pytest.mark.parametrize("right", ["allocation", "C(dose)"])
def test_groups_get_one_position_each(right):
    figure = latitude_model(right, dose=[1, 5, 20] * 4 + [1]).fit(mf.Wald()).plot("bubble")
    assert line(figure, "Fitted mean").get_xdata().tolist() == [0, 1, 2]


def test_no_text_overlaps_and_none_is_read_as_maths():
    model = latitude_model(arm=lambda d: "$\\" + d.allocation + "$")
    regression = latitude_model("arm", arm=model.data.frame.arm).fit(mf.Wald())
    for figure in (
        model.subgroups("arm", mf.Wald()).plot(),
        model.fit().cumulative("year").plot(),
        model.fit().plot("shrunken"),
        model.fit().plot("funnel"),
        regression.leave_one_out().plot(),
        regression.plot("bubble"),
    ):
        assert overlapping_texts(figure) == []
