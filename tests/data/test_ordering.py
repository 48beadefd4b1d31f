import datetime

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metaframe as mf
from metaframe.data.dates import read_dates
from metaframe.data.ordering import ascending, one_for_each_study

LABELS = list("ABCD")


def order(keys):
    return "".join(LABELS[i] for i in ascending(pd.Series(keys), "date", LABELS))


@pytest.mark.parametrize(
    "keys",
    [
        ["12/03/2020", "01/04/2022", "15/01/2021", "23/11/2019"],
        ["3/12/2020", "4/1/2022", "1/15/2021", "11/23/2019"],
        ["12.03.20", "01.04.22", "15.01.21", "23.11.99"],
        ["2020-3-12", "2020-11-1", "2020-10-15", "2020-1-23"],
        ["12 March 2020", "1st Apr 2022", "Jan 15, 2021", "23nov2019"],
        ["Mar 2020", "Apr 2022", "2021", "11/2019"],
        ["12-Mar-20", "01-Apr-22", "15-Jan-21", "23-Nov-19"],
        ["2020-03-12 9:00", "2020-03-12 1:00 PM", "2020-03-12T10:00:00", "2020-03-12"],
        ["2020年3月12日", "2020年11月1日", "2020年10月15日", "2019年11月23日"],
        ["March", "October", "April", "January"],
        ["9", "100", "10", "-1"],
        ["week 2", "Week 12", "week 10", "week 1"],
        pd.Categorical(["12/03/2020", "01/04/2022", "15/01/2021", "23/11/2019"]),
        pd.Categorical(["b", "a", "c", "d"], list("dbca")),
    ],
)
def test_text_is_sorted_by_what_it_means(keys):
    assert order(keys) == "DACB"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["12/03/2020", "01/04/2022", "05/01/2021", "02/11/2019"], "12 March 2020 or 03 December"),
        (["13/03/2020", "01/14/2022", "05/01/2021", "02/11/2019"], "day first in some"),
        (["13/03/2020", "soon", "05/01/2021", "02/11/2019"], "but also 'soon'"),
        (["31/02/2020", "14/01/2022", "05/01/2021", "02/11/2019"], "but also '31/02/2020'"),
        (["12 mars 2020", "1 avril 2022", "15 juin 2021", "3 mai 2019"], "year-month-day"),
        (["2020", "2022", "#REF!", "2019"], "'#REF!' for study 'C'"),
        (["2020", "2022", "2021a", "2019"], "'2021a' for study 'C'"),
    ],
)
def test_doubtful_keys_are_refused(keys, message):
    with pytest.raises(mf.DataError, match=message):
        order(keys)


@settings(max_examples=100)
@given(
    st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2024, 12, 31)), min_size=1),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%Y/%m/%d", "%d %b %Y"]),
)
def test_dates_are_read_rightly_or_not_at_all(dates, form):
    try:
        found = read_dates([f"{date:{form}}" for date in dates], "'date'")
    except mf.DataError as error:
        assert "could be" in str(error)
    else:
        assert [moment.date() for moment in found.tolist()] == dates


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_series_is_aligned_by_its_index():
    frame = pd.DataFrame(
        {"study": LABELS, "y": [1, None, 3, 4], "year": [4, 3, 2, 1]}, [9, 7, 8, 6]
    )
    data = mf.MetaModel("effect(y, se=1) ~ 1", frame).data
    by_label = frame.set_index("study").year
    for keys in (frame.year, frame.year.sort_values(), by_label[::-1], [4, 3, 2, 1], [4, 2, 1]):
        assert one_for_each_study(keys, data, "order").tolist() == [4, 2, 1]
    with pytest.raises(mf.OptionError, match="neither the table's nor"):
        one_for_each_study(pd.Series([1, 2, 3], list("xyz")), data, "order")
