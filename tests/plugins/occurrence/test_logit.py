"""Values on the surety book were recomputed apart from this code. The others come from statsmodels and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from bareme import create
from bareme.contract import BaremeWarning, InputError
from bareme_plugins.occurrence.calibration import likelihood_weights, prior_correction
from tests.plugins.occurrence.books import MOTOR, SURETY, motor, surety

FORMULA = "claim ~ C(segment, base='agent') + C(rating, base='green')"
TERMS = ["Intercept", "segment[manager]", *(f"rating[{each}]" for each in ("orange", "red", "watch", "unrated"))]
TAU = 111 / 54681


def coefficients(model):
    return model.tables()["coefficients"].set_index("term")


def test_the_logit_of_the_surety_book():
    model = create("logit", formula=FORMULA).fit(book := surety())
    table, summary = coefficients(model).loc[TERMS], model.summary()
    assert_allclose(table.estimate, [-8.5011, 1.3927, 1.1266, 2.8188, 4.0080, 1.8021], atol=5e-5)
    assert_allclose(table.se, [0.3442, 0.2314, 0.4144, 0.3866, 0.4328, 0.3033], atol=5e-5)
    assert_allclose(table.high, table.estimate + 1.959964 * table.se, atol=1e-6)
    assert_allclose(table.statistic, table.estimate / table.se)
    known = {
        5e-4: {"deviance": 1476.597, "aic": 1488.597, "null_deviance": 1598.117},
        5e-3: {"bic": 1542.05, "likelihood_ratio": 121.52},
        1e-2: {"score_test": 233.49, "wald": 142.29},
        5e-6: {"mcfadden": 0.07604, "nagelkerke": 0.07707},
        5e-7: {"cox_snell": 0.002220},
    }
    for tolerance, values in known.items():
        assert {name: summary[name] for name in values} == pytest.approx(values, abs=tolerance)
    assert model.predict(book).probability.sum() == pytest.approx(111)


def test_a_table_of_counts_is_the_same_book():
    cells = surety().value_counts().reset_index()
    rates = surety().groupby(["rating", "segment"]).claim.agg(claim="mean", count="size").reset_index()
    for table in (cells, rates):
        model = create("logit", formula=FORMULA, weights="count").fit(table)
        assert model.summary()["bic"] == pytest.approx(1542.05, abs=5e-3)
        assert coefficients(model).se["Intercept"] == pytest.approx(0.3442, abs=5e-5)


def test_the_probit_and_the_small_sample_estimates_of_the_surety_book():
    book = surety()
    assert create("probit", formula=FORMULA).fit(book).summary()["deviance"] == pytest.approx(1477.382, abs=5e-4)
    firth, unbiased = (create("logit", formula=FORMULA, method=each).fit(book) for each in ("firth", "king_zeng"))
    assert_allclose(coefficients(firth).estimate[TERMS], [-8.4551, 1.3827, 1.1404, 2.8214, 4.0252, 1.7762], atol=5e-5)
    assert coefficients(unbiased).estimate["Intercept"] == pytest.approx(-8.4544, abs=5e-5)


@pytest.mark.parametrize(
    ("intercept", "rate", "corrected"),
    [(-1.6596, 0.49885, -7.8527), (-1.2215, 0.50099, -7.4232), (-1.4165, 0.50609, -7.6386)],
)
def test_the_prior_correction(intercept, rate, corrected):
    assert intercept + prior_correction(TAU, rate) == pytest.approx(corrected, abs=1e-4)


def test_claims_take_the_small_weight_and_a_balanced_score_shrinks():
    assert likelihood_weights(TAU, 0.50028) == pytest.approx((0.004058, 1.9971), rel=1e-4)
    assert expit(logit(0.8) + prior_correction(TAU, 0.5)) == pytest.approx(0.008071, abs=5e-7)


def test_a_class_balanced_logit_expects_far_too_many_claims_until_it_is_corrected():
    book, options = surety(), {"formula": FORMULA, "cost_sensitive": "weights"}
    raw, corrected = (create("logit", calibration=each, **options).fit(book) for each in ("none", "auto"))
    assert raw.predict(book).probability.sum() == pytest.approx(21_917, abs=1)
    assert corrected.predict(book).probability.sum() == pytest.approx(111, rel=0.01)


def test_the_exact_logit_is_fishers_test_on_two_classes():
    book = surety().query("rating in ('red', 'watch')")
    row = coefficients(create("logit", formula="claim ~ rating", method="exact").fit(book)).loc["rating[watch]"]
    assert row.odds_ratio == pytest.approx(3.1876, abs=5e-5)
    assert row.p_value == pytest.approx(0.010335, abs=5e-7)


def test_the_exact_logit_conditions_on_the_other_terms():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    random = np.random.default_rng(2)
    book = pd.DataFrame({"dose": random.integers(0, 4, 60), "group": random.choice(["a", "b", "c"], 60)})
    book["claim"] = (random.random(60) < expit(book.dose / 2 - 1.5)).astype(int)
    peer = ConditionalLogit(book.claim, book[["dose"]], groups=book.group).fit(method="newton", disp=False)
    ours = coefficients(create("logit", formula="claim ~ dose + group", method="exact").fit(book))
    assert ours.estimate["dose"] == pytest.approx(peer.params["dose"], abs=1e-5)


def test_the_exact_logit_says_when_a_book_is_too_large():
    with pytest.raises(InputError, match="too many outcomes.*firth"):
        create("logit", method="exact", cutoff=0.5, **MOTOR).fit(motor(1_500))


def test_under_separation_firth_adds_a_half_to_each_cell():
    book = pd.DataFrame({"fuel": ["a"] * 30 + ["b"] * 20, "claim": [1] * 6 + [0] * 44})
    with pytest.warns(BaremeWarning, match=r"no maximum in fuel\[b\].*Firth"):
        model = create("logit", formula="claim ~ fuel").fit(book)
    assert coefficients(model).odds_ratio["fuel[b]"] == pytest.approx((0.5 / 20.5) / (6.5 / 24.5))


def test_the_exposure_is_an_offset():
    import statsmodels.api as sm

    book = motor()
    peer = sm.GLM(
        book.claim, sm.add_constant(book[["age", "power"]]), sm.families.Binomial(), offset=np.log(book.years)
    )
    model = create("logit", formula="claim ~ age + power + offset(log(years))").fit(book)
    assert_allclose(model.predict(book).probability, peer.fit().fittedvalues, rtol=1e-6)


@pytest.mark.parametrize("name", ["logit", "probit"])
def test_weighted_fits_have_sandwich_errors(name):
    import statsmodels.api as sm

    book = motor()
    costs = {"cost_sensitive": "weights", "false_negative_cost": 4, "calibration": "none"}
    ours = coefficients(create(name, formula="claim ~ age + power", **costs).fit(book))
    family = sm.families.Binomial(getattr(sm.families.links, name.capitalize())())
    peer = sm.GLM(book.claim, sm.add_constant(book[["age", "power"]]), family, var_weights=1 + 3 * book.claim)
    estimate = peer.fit(tol=1e-12).params.to_numpy()
    bread, scores = np.linalg.inv(peer.hessian(estimate, observed=False)), peer.score_obs(estimate)
    assert_allclose(ours.estimate, estimate, rtol=1e-5)
    assert_allclose(ours.se, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-4)


@pytest.mark.parametrize("name", ["logit", "weighted_logit"])
def test_undersampling_gives_back_the_true_coefficients(name):
    table = coefficients(create(name, resampler="under", **MOTOR).fit(motor(60_000)))
    truth = pd.Series({"Intercept": -3.2 + 0.03 * 45, "age": -0.03, "power": 0.6, "fuel[diesel]": 0.7})
    assert ((table.estimate - truth).abs() / table.se).max() < 3


def test_the_score_test_of_one_factor_is_pearsons_chi_square():
    rating, segment = (create("logit", formula=f"claim ~ {each}").fit(surety()).summary() for each in SURETY["factors"])
    assert (rating["score_test"], rating["coefficients"] - 1) == (pytest.approx(191.149, abs=5e-4), 4)
    assert segment["score_test"] == pytest.approx(20.9566, abs=5e-5)
    assert segment["score_test_p"] == pytest.approx(4.70e-6, abs=5e-9)
