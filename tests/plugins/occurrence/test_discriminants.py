import numpy as np
import pytest
from numpy.testing import assert_allclose

from bareme import create
from tests.plugins.occurrence.books import motor

FACTORS = ["age", "power"]
PLAIN = {"target": "claim", "factors": FACTORS, "calibration": "none", "cutoff": 0.5}


@pytest.fixture(scope="module")
def book():
    return motor(2_000, intercept=0).assign(power=lambda rows: rows.power + np.random.default_rng(0).random(2_000) / 9)


def test_lda_is_scikit_learns(book):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(book[FACTORS], book.claim)
    estimate = create("lda", **PLAIN).fit(book).tables()["coefficients"].estimate
    assert_allclose(estimate, [*peer.intercept_, *peer.coef_[0]], rtol=1e-8)


def test_qda_is_bayes_rule_on_two_normal_laws(book):
    from scipy.stats import multivariate_normal

    laws = [
        (len(each), multivariate_normal(each.mean(), each.cov(ddof=0))) for _, each in book.groupby("claim")[FACTORS]
    ]
    good, bad = (size * law.pdf(book[FACTORS]) for size, law in laws)
    assert_allclose(create("qda", **PLAIN).fit(book).predict(book).probability, bad / (good + bad), rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 2])
def test_least_squares_is_a_regression_on_the_outcome(book, degree):
    from sklearn.linear_model import LinearRegression
    from sklearn.preprocessing import PolynomialFeatures

    columns = PolynomialFeatures(degree).fit_transform(book[FACTORS])
    theirs = LinearRegression().fit(columns, book.claim).predict(columns)
    ours = create("least_squares", quadratic=degree == 2, **PLAIN).fit(book).predict(book)
    inside = (theirs > 0.05) & (theirs < 0.95)
    assert_allclose(ours.probability[inside], theirs[inside], rtol=1e-6)
    assert (ours.label == (theirs > 0.5)).all()


def test_neighbours_average_the_nearest_rows(book):
    from sklearn.neighbors import KNeighborsClassifier

    scale, new = book[FACTORS].std(ddof=0), book.assign(power=book.power + 0.01)
    theirs = KNeighborsClassifier(15).fit(book[FACTORS] / scale, book.claim).predict_proba(new[FACTORS] / scale)
    assert_allclose(create("neighbours", **PLAIN).fit(book).predict(new).probability, theirs[:, 1], atol=1e-9)


def test_neighbours_keep_profiles_and_count_every_row_that_ties(book):
    model = create("neighbours", **PLAIN | {"factors": ["fuel"]}).fit(book)
    assert model.summary()["profiles"] == 3
    assert_allclose(model.predict(book).probability, book.groupby("fuel").claim.transform("mean"))


def test_disqual_on_all_its_axes_is_lda_on_the_levels(book):
    book = book.assign(old=np.where(book.age > 50, "yes", "no"))
    model, peer = (create(name, **PLAIN | {"factors": ["fuel", "old"]}).fit(book) for name in ("disqual", "lda"))
    assert_allclose(model.predict(book).probability, peer.predict(book).probability, rtol=1e-8)
    points = model.tables()["points"].groupby("factor").points
    assert (points.min().sum(), points.max().sum()) == pytest.approx((0, 1_000))


def test_the_first_axis_of_two_binary_factors_holds_half_of_one_plus_their_correlation(book):
    book = book.assign(a=book.age > 50, b=book.age + 20 * book.power > 50)
    model = create("disqual", axes=1, **PLAIN | {"factors": ["a", "b"]}).fit(book)
    assert model.summary()["inertia_kept"] == pytest.approx((1 + book.a.corr(book.b)) / 2)
