import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bareme
from bareme.contract import InputError, create
from tests import needs

pytestmark = pytest.mark.filterwarnings("ignore:The last factor is still")

ROWS = [(100, 150, 175, 180), (110, 168, 192), (120, 174), (130,)]
SMALL = pd.DataFrame(
    [(2021 + row, step + 1, paid) for row, each in enumerate(ROWS) for step, paid in enumerate(each)],
    columns=["year", "lag", "paid"],
)
WORDS = {"origin": "year", "development": "lag", "cumulative": "paid"}


def ladder(cells=SMALL, **options):
    return create("chain_ladder", **WORDS | options).fit(cells)


def published(name, **options):
    words = {"origin": "origin", "development": "dev", "cumulative": "cumulative"}
    return create("chain_ladder", **words, **options).fit(needs.public(f"triangles/{name}.csv"))


def test_a_small_triangle_worked_by_hand():
    model = ladder(draws=100_000)
    tables, summary = model.tables(), model.summary()
    assert_allclose(tables["factors"].factor, [1.490909, 1.154088, 1.028571], atol=5e-7)
    assert_allclose(tables["factors"].sigma_squared, [0.177273, 0.044924, 0.011384], atol=5e-7)
    assert_allclose(tables["pattern"].raw, [0.565035, 0.277381, 0.129806, 0.027778], atol=5e-7)
    assert_allclose([summary["reserve"], tables["cash_flows"].payment.sum()], 138.1087, atol=5e-5)
    assert summary["bootstrap_se"] == pytest.approx(9.56, rel=0.03)
    assert abs(summary["bootstrap_mean"]) < 0.1


def test_a_factor_with_no_weight_is_left_out():
    weighted = SMALL.assign(kept=1 - ((SMALL.year == 2022) & (SMALL.lag == 1)))
    for model in (ladder(factor_weights=[[2022, 1, 0]]), ladder(weighted, weights="kept")):
        assert model.tables()["factors"].factor[0] == pytest.approx(1.472727, abs=5e-7)
        assert model.summary()["reserve"] == pytest.approx(135.3029, abs=5e-5)
    assert ladder(diagonals=2).tables()["factors"].factor[0] == pytest.approx((168 + 174) / (110 + 120))


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("taylor_ashe", (18_680_856, 2_447_095, 1_778_968)),
        ("raa", (52_135, 26_909, 25_182)),
        ("mw2008", (2_237_826, 108_401, 81_080)),
    ],
)
def test_published_triangles(name, figures):
    """Mack (1993), and Merz and Wüthrich (2008)."""
    summary = published(name).summary()
    assert_allclose([summary[key] for key in ("reserve", "mack_se", "one_year_se")], figures, atol=0.6)


@pytest.mark.parametrize("options", [{}, {"tail": 1.05}, {"raw_until": 3, "pattern_years": 12}])
def test_the_bootstrap_agrees_with_merz_and_wuthrich(options):
    summary = published("mw2008", **options).summary()
    assert summary["bootstrap_se"] == pytest.approx(summary["one_year_se"], rel=0.03)


def test_a_trapezoid_too():
    cells = needs.public("triangles/mw2014.csv").query("dev <= 9 and origin < origin.max()")
    summary = create("chain_ladder").fit(cells).summary()
    assert summary["bootstrap_se"] == pytest.approx(summary["one_year_se"], rel=0.03)


def test_every_schedule_p_triangle_gives_a_finite_result_or_names_the_cause():
    words = {"origin": "AccidentYear", "development": "DevelopmentLag", "cumulative": "CumPaidLoss", "draws": 200}
    causes = "no payments|No factor is left|is negative|zero or less|two factors|only one development"
    for _, cells in needs.public("triangles/cas_schedule_p.parquet").groupby(["GRCODE", "LOB"]):
        try:
            with warnings.catch_warnings(action="ignore", category=bareme.contract.BaremeWarning):
                summary = create("chain_ladder", **words).fit(cells).summary()
        except InputError as error:
            assert re.search(causes, str(error))
            assert cells.CumPaidLoss.min() <= 0
        else:
            assert np.isfinite(list(summary.values())).all()


def test_a_tail_multiplies_every_ultimate():
    plain, tailed = (ladder(tail=tail).predict(SMALL) for tail in (1, 1.1))
    assert_allclose(tailed.ultimate, 1.1 * plain.ultimate)
    factors = 1 + 0.5 ** np.arange(1, 60)
    cells = SMALL.assign(paid=np.cumprod([1, *factors])[SMALL.lag - 1] * SMALL.year)
    assert ladder(cells, tail="fitted").summary()["tail_factor"] == pytest.approx(factors[3:].prod())


def test_the_pattern_goes_on_past_the_triangle_by_its_exponential_fit():
    cells = SMALL.assign(paid=(1 - 0.5**SMALL.lag) * SMALL.year)
    model = ladder(cells, raw_until=2, pattern_years=8)
    assert_allclose(model.tables()["pattern"].share, 0.5 ** np.arange(1, 9) / (1 - 0.5**8))
    assert model.tables()["cash_flows"].payment.sum() == pytest.approx(model.summary()["reserve"])


def test_ultimates_from_incurred_amounts_leave_a_reserve_over_what_is_paid():
    summary = ladder(SMALL.assign(known=1.2 * SMALL.paid), incurred="known").summary()
    assert summary["reserve"] == pytest.approx(1.2 * (138.1087 + 676) - 676, abs=1e-4)


def test_discounting_weighs_each_year():
    model = ladder()
    draw = lambda values: model.one_year_losses(np.array(values), 500, np.random.default_rng(0))  # noqa: E731
    assert_allclose(draw([0.9, 0.8, 0.7]), 0.9 * draw([1, 0, 0]) + 0.8 * draw([0, 1, 0]) + 0.7 * draw([0, 0, 1]))
    # Next year's payments: process and estimation variance of each origin's next step.
    variance = np.dot([0.177273, 0.044924, 0.011384], [130 + 130**2 / 330, 174 + 174**2 / 318, 192 + 192**2 / 175])
    assert draw([1, 0, 0]).var() == pytest.approx(variance, rel=0.2)


@given(st.floats(1e-3, 1e6), st.randoms(use_true_random=False))
def test_the_unit_and_the_order_of_the_rows_change_nothing(unit, random):
    cells = SMALL.assign(paid=SMALL.paid * unit).sample(frac=1, random_state=random.randrange(99))
    found, known = ladder(cells, draws=200).summary(), ladder(draws=200).summary()
    for key in ("reserve", "mack_se", "one_year_se", "bootstrap_se"):
        assert found[key] == pytest.approx(unit * known[key])


def test_a_saved_model_is_whole(tmp_path):
    (model := ladder(tail=1.02)).save(tmp_path / "model")
    loaded = bareme.load(tmp_path / "model")
    assert loaded.summary() == model.summary()
    assert loaded.predict(pd.DataFrame({"year": [2021]})).reserve[0] == pytest.approx(180 * 0.02)
    with pytest.raises(InputError, match="run from 2021 to 2024"):
        loaded.predict(pd.DataFrame({"year": [2030]}))


def test_a_study_of_a_triangle_alone_scores_the_diagonal_that_it_held_out(cli):
    SMALL.to_csv("paid.csv", index=False)
    study = cli("run", "data.triangle_path=paid.csv", "--json").json
    assert study["champions"] == {"paid-reserve": 1}
    errors = [120 * 318 / 210 - 174, 168 * 175 / 150 - 192, 5]
    assert study["leaderboard"][0]["holdout_score"] == pytest.approx(np.abs(errors).mean())
    assert bareme.load("models:/paid-reserve@champion").summary()["reserve"] == pytest.approx(138.1087, abs=5e-5)
