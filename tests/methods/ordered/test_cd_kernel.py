import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import metaframe as mf
from metaframe.methods.ordered import cd_ranks as cd_tuning
from tests.methods.ordered.ordered_reference import nephropathy_model, numpy_ranks
from tests.support import effects_model, random_effects, reference, studies

TABLE_4 = np.reshape(reference("claggett")["table_4"], (14, 3, 2))
WEIGHTS = ("naive", "bootstrap", "kernel")
FORMS = [{"weights": weights} for weights in WEIGHTS] + [{"inverse_variance": True}]
pytestmark = pytest.mark.filterwarnings("ignore:Sampling error could explain")


def limits(fit):
    return fit.ranks()[["conf_low", "conf_high"]].to_numpy()


def results(fit):
    return np.array([fit.estimate, *fit.conf_int()])


@pytest.mark.parametrize("method", [0, 1])
def test_methods_1_and_2_match_table_4_within_the_rounding_of_the_inputs(method):
    # Any inputs that round to Table 3 could be the paper's. Its limits are also rounded, and come
    # from draws: 0.05 allows for that, being about two standard errors of 10,000 draws.
    rng, table = np.random.default_rng(0), mf.datasets.nephropathy()
    found = []
    for _ in range(12):
        moved = table.copy()
        for column in ("odds_ratio", "lower", "upper"):
            moved[column] += rng.uniform(-0.005, 0.005, 14)
        y = np.log(moved["odds_ratio"])
        v = (np.log(moved["upper"] / moved["lower"]) / (2 * stats.norm.isf(0.025))) ** 2
        found.append(limits(effects_model(y, v).fit(mf.CDKernel(weights=WEIGHTS[method]))))
    assert (np.log(TABLE_4[:, method] + 0.005) > np.min(found, axis=0) - 0.05).all()
    assert (np.log(TABLE_4[:, method] - 0.005) < np.max(found, axis=0) + 0.05).all()


def test_method_3_is_near_table_4_and_stable_across_seeds():
    found = np.log([limits(nephropathy_model().fit(mf.CDKernel(seed=seed))) for seed in range(10)])
    assert np.abs(found - np.log(TABLE_4[:, 2])).mean(axis=(1, 2)).max() <= 0.2
    assert 0 < found.std(axis=0, ddof=1).max() <= 0.05


def test_tuned_ranks_match_an_independent_version():
    model = nephropathy_model()
    ours = np.log(model.fit(mf.CDKernel()).ranks().to_numpy()[:, 1:])
    assert np.abs(ours - numpy_ranks(model.data)).mean() < 0.03


def test_tolerance_is_the_percentile_of_the_loss_under_uniformity():
    uniforms = np.sort(np.random.default_rng(0).random((50_000, 40)))
    losses = np.mean((uniforms - np.arange(1, 41) / 41) ** 2, axis=1)
    assert np.quantile(losses, 0.975) == pytest.approx(cd_tuning.TOLERANCE, rel=0.03)


@pytest.mark.parametrize("target", [{"rank": 1}, {"rank": 6}, {}])
def test_no_window_is_the_bootstrap(target):
    model = effects_model(*random_effects(1, 8))
    closed = model.fit(mf.CDKernel(weights="bootstrap", **target))
    drawn = model.fit(mf.CDKernel(bandwidth=0, draws=400_000, **target))
    assert results(drawn) == pytest.approx(results(closed), abs=0.03)
    for null in np.linspace(*closed.conf_int(), 5):
        assert drawn.pvalue(null) == pytest.approx(closed.pvalue(null), abs=0.006)


def test_bootstrap_of_two_studies_has_the_known_form():
    fit = effects_model([0, 0], [1, 1]).fit(mf.CDKernel(rank=2, weights="bootstrap"))
    assert fit.estimate == pytest.approx(1 / math.sqrt(math.pi), abs=1e-9)
    assert fit.conf_int() == pytest.approx(stats.norm.ppf(np.sqrt([0.025, 0.975])), abs=1e-8)


def test_an_endless_window_with_inverse_variances_is_the_common_effect():
    model = effects_model(*random_effects(2, 9))
    pooled = model.fit(mf.CDKernel(bandwidth=math.inf, inverse_variance=True, draws=200_000))
    assert results(pooled) == pytest.approx(results(model.fit(mf.Wald(0))), abs=0.01)


@pytest.mark.parametrize("options", FORMS)
@settings(max_examples=8)
@given(studies(2, 9), st.floats(-1e3, 1e3), st.sampled_from([1e-9, 0.3, 7, 1e9]))
def test_shift_scale_and_row_order(options, data, shift, scale):
    (y, v), strategy = data, mf.CDKernel(draws=2_000, **options)
    plain = results(effects_model(y, v).fit(strategy))
    moved = results(effects_model(scale * (y[::-1] + shift), scale**2 * v[::-1]).fit(strategy))
    assert moved / scale - shift == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("options", FORMS)
@settings(max_examples=8)
@given(studies(1, 9), st.sampled_from([0.1, 0.5, 0.8]))
def test_intervals_nest_and_invert_the_test(options, data, quantile):
    fit = effects_model(*data).fit(mf.CDKernel(quantile, draws=1_999, **options))
    (low, high), (inner_low, inner_high) = fit.conf_int(), fit.conf_int(0.8)
    assert low < inner_low < inner_high < high
    assert min(fit.pvalue(low + 1e-6), fit.pvalue(high - 1e-6)) > 0.05
    assert max(fit.pvalue(low - 1e-6), fit.pvalue(high + 1e-6)) <= 0.05


@pytest.mark.parametrize("k", [6, 140])
def test_a_rank_alone_equals_its_row_and_the_median_lies_midway(k):
    model = effects_model(*random_effects(3, k))
    options = {"draws": 1_000, "inverse_variance": True, "bandwidth": None if k < 10 else [1, 2]}
    median = model.fit(mf.CDKernel(**options))
    table = median.ranks()
    assert list(table) == ["rank", "estimate", "conf_low", "conf_high"]
    assert list(table["rank"]) == list(range(1, k + 1))
    rows = table.to_numpy()[:, 1:]
    assert results(model.fit(mf.CDKernel(rank=2, **options))) == pytest.approx(rows[1])
    assert results(median) == pytest.approx(rows[k // 2 - 1 : k // 2 + 1].mean(axis=0))


@pytest.mark.parametrize(
    ("k", "quantile", "ranks"),
    [(7, 0.05, (1,)), (7, 0.5, (4,)), (8, 0.5, (4, 5)), (100, 0.29, (30,)), (7, 1 - 1e-12, (7,))],
)
def test_quantile_to_rank(k, quantile, ranks):
    fit = effects_model(*random_effects(0, k)).fit(mf.CDKernel(quantile, weights="naive"))
    assert fit.target_ranks == ranks


def test_threads_and_pickling_change_nothing(monkeypatch):
    fit = nephropathy_model().fit(mf.CDKernel())
    copy, table = pickle.loads(pickle.dumps(fit)), fit.ranks()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert copy.ranks().equals(table)
    assert nephropathy_model().fit(mf.CDKernel()).conf_int() == fit.conf_int()


def test_two_distant_studies_keep_their_own_intervals():
    found = limits(effects_model([0, 100], [1, 1]).fit(mf.CDKernel()))
    assert found == pytest.approx(np.array([[-1.96, 1.96], [98.04, 101.96]]), abs=0.06)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"weights": "naive"}, [0, 0, 100]),
        ({"weights": "bootstrap"}, [0, 50, 50]),
        ({"bandwidth": 20, "inverse_variance": True}, [0, 20, 80]),
    ],
)
def test_forest_weights_are_shares_of_the_window(options, expected):
    fit = effects_model([100, 0, 0], [1, 4, 1]).fit(mf.CDKernel(rank=1, **options))
    assert list(fit.study_table()["weight"]) == pytest.approx(expected)


def test_identical_estimates_are_pooled():
    table = effects_model([2.0] * 9, [1.0] * 9).fit(mf.CDKernel()).ranks()
    assert table["estimate"].to_numpy() == pytest.approx(2, abs=0.05)
    assert (table["conf_high"] - table["conf_low"]).between(1.25, 1.6).all()


@pytest.mark.parametrize("options", FORMS)
def test_one_very_precise_study(options):
    fit = effects_model([-9, -8, 0.5, 8, 9], [1, 1, 1e-20, 1, 1]).fit(mf.CDKernel(**options))
    assert np.isfinite(limits(fit)).all()
    assert (results(fit) - 0.5) * 1e10 == pytest.approx([0, -1.96, 1.96], abs=0.06)


def test_summary_states_the_limits_of_the_method_and_the_bandwidths():
    fit = effects_model(*random_effects(0, 7)).fit(mf.CDKernel(rank=2))
    text = " ".join(str(fit.summary()).split())
    assert fit.guarantee == "approximate"
    for words in ("asymptotic in study size", "these studies only", "n = 100", "2 of 7", "tuned"):
        assert words in text
    assert f"{fit.bandwidths[2][0]:#.3g} below" in text
    assert "n = 100" not in str(nephropathy_model().fit(mf.CDKernel()).summary())


def test_outer_ranks_of_overlapping_studies_are_warned_of():
    close, apart = (effects_model(y, [1, 1, 1]) for y in ([0, 1, 2], [0, 9, 18]))
    for model, options in ((close, {"rank": 3}), (nephropathy_model(), {"quantile": 0.25})):
        with pytest.warns(mf.MetaframeWarning, match="outer ranks.*Use ExactOrdered"):
            model.fit(mf.CDKernel(**options))
    assert apart.fit(mf.CDKernel(rank=1)).warnings == []
    median = close.fit(mf.CDKernel())
    assert median.warnings == [] and "outer ranks" in " ".join(median.notes())
    with pytest.warns(mf.MetaframeWarning, match="outer ranks"):
        median.ranks()


def test_a_level_beyond_the_draws_warns():
    fit = nephropathy_model().fit(mf.CDKernel(bandwidth=1, draws=1_000))
    with pytest.warns(mf.MetaframeWarning, match="unbounded"):
        assert fit.conf_int(0.9999) == (0, math.inf)


def test_rank_out_of_range():
    with pytest.raises(mf.NotApplicableError, match="from 1 to the number of studies, 14"):
        nephropathy_model().fit(mf.CDKernel(rank=15))


@pytest.mark.parametrize(
    "options",
    [
        {"rank": 0},
        {"rank": 1.5},
        {"quantile": 1},
        {"quantile": 0.5, "rank": 2},
        {"weights": "flat"},
        {"bandwidth": -1},
        {"bandwidth": (1, 2, 3)},
        {"bandwidth": math.nan},
        {"bandwidth": 1, "weights": "naive"},
        {"inverse_variance": "yes"},
        {"study_cd": "t"},
        {"draws": 5},
        {"seed": -1},
    ],
)
def test_bad_options(options):
    with pytest.raises(mf.OptionError, match=next(iter(options))):
        mf.CDKernel(**options)
