import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import bareme
from bareme.contract import BaremeWarning, InputError, create
from tests.needs import public, shared
from tests.plugins.zoning.worlds import drawn

TAU, LAMBDA, REFERENCE_ESS = (0.0599, 0.0104), (0.00382, 0.00167), 958
"""Posterior means and deviations on the Belgian postcodes, by PyMC 5.28 with nutpie."""


def belgium(**options):
    model = create("bym", adjacency=shared("data/be_postcodes/edges.csv"), area="postcode", **options)
    areas = model.fit(public("be_postcodes/claims.csv")).tables()["areas"]
    reference = pd.read_csv(shared("reference/be_bym_posterior.csv"), dtype={"postcode": str}).set_index("postcode")
    return model.summary(), areas, reference.loc[areas["area"]].reset_index()


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("options", [{}, {"sampler": "gibbs", "warmup": 1_500, "draws": 3_000}], ids=["block", "gibbs"])
def test_both_samplers_agree_with_pymc_within_monte_carlo_error(options):
    summary, areas, reference = belgium(**options)
    for name, (mean, deviation) in {"tau": TAU, "lambda": LAMBDA}.items():
        assert abs(summary[name] - mean) < 3 * deviation * np.sqrt(1 / summary[f"ess_{name}"] + 1 / REFERENCE_ESS)
    errors = (areas["u_mean"] - reference["u_mean"]) / reference["u_sd"] / np.sqrt(1 / areas["ess"] + 1 / REFERENCE_ESS)
    assert errors.abs().max() < 4
    assert errors.std() < 1
    assert_allclose(areas["u_sd"], reference["u_sd"], rtol=0.08)


def test_the_laplace_approximation_is_close_to_pymc():
    summary, areas, reference = belgium(sampler="laplace")
    assert_allclose([summary["tau"], summary["lambda"]], [TAU[0], LAMBDA[0]], rtol=0.03)
    assert_allclose(areas["u_mean"], reference["u_mean"], atol=0.01)
    assert_allclose(areas["u_sd"], reference["u_sd"], rtol=0.05)


@pytest.mark.filterwarnings("ignore:.*pieces")
def test_the_samplers_agree_where_claims_are_too_few_for_a_gaussian():
    table, edges = drawn(side=6, tau=1.5, lam=0.4, claims=1.5)
    edges = edges[(edges["a"] <= "00012") == (edges["b"] <= "00012")]
    block, gibbs = (
        create("bym", adjacency=edges, sampler=sampler, draws=draws, zones=1).fit(table)
        for sampler, draws in (("block", 10_000), ("gibbs", 40_000))
    )
    ours, theirs = block.summary(), gibbs.summary()
    for name in ("tau", "lambda"):
        error = ours[f"{name}_sd"] * np.sqrt(1 / ours[f"ess_{name}"] + 1 / theirs[f"ess_{name}"])
        assert abs(ours[name] - theirs[name]) < 3 * error
    ours, theirs = block.tables()["areas"], gibbs.tables()["areas"]
    assert ((ours.u_mean - theirs.u_mean).abs() < 4 * ours.u_sd * np.sqrt(1 / ours.ess + 1 / theirs.ess)).all()


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("sampler", ["block", "laplace"])
def test_ninety_percent_intervals_cover_ninety_percent_of_known_effects(sampler):
    covered = []
    for seed in range(30):
        table, edges = drawn(side=16, seed=seed)
        areas = create("bym", adjacency=edges, sampler=sampler, draws=400).fit(table).tables()["areas"]
        covered.append((areas["u_mean"] - table["u"]).abs() < 1.645 * areas["u_sd"])
    assert 0.87 < np.mean(covered) < 0.93


def test_a_seed_fixes_the_chains_whatever_the_threads(monkeypatch):
    table, edges = drawn()
    first, other = (create("bym", adjacency=edges, seed=seed).fit(table).tables()["areas"] for seed in (3, 4))
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    assert_frame_equal(create("bym", adjacency=edges, seed=3).fit(table).tables()["areas"], first, check_exact=True)
    assert not first.equals(other)


def test_short_chains_have_not_converged():
    table, edges = drawn()
    with pytest.warns(BaremeWarning, match="have not converged"):
        assert not create("bym", adjacency=edges, draws=30).fit(table).converged


def test_smoothing_removes_the_spatial_pattern_of_the_residuals():
    table, edges = drawn(side=16, claims=30)
    summary = create("bym", adjacency=edges, sampler="laplace").fit(table).summary()
    assert summary["morans_i_before"] > 3 / np.sqrt(len(edges)) > 0 > summary["morans_i_after"]


def test_the_mean_of_u_carries_the_level():
    table, edges = drawn()
    fits = [create("bym", adjacency=edges).fit(table.assign(expected=table["expected"] * each)) for each in (1, 1000)]
    assert_allclose(fits[0].tables()["areas"].u_mean - fits[1].tables()["areas"].u_mean, np.log(1000), atol=1e-4)


def test_islands_pieces_and_areas_missing_from_the_table_all_get_an_estimate():
    table, edges = drawn()
    edges = pd.concat([edges, pd.DataFrame({"a": ["2A004", "X"], "b": ["2A005", None]})])
    lone = pd.DataFrame({"area": ["Y"], "observed": [300], "expected": [100.0]})
    with pytest.warns(BaremeWarning, match="3 pieces, 1 of them"), pytest.warns(BaremeWarning, match="island.*Y"):
        model = create("bym", adjacency=edges, sampler="laplace").fit(table := pd.concat([table[1:], lone]))
    areas = model.tables()["areas"].set_index("area")
    assert len(areas) == 68
    assert np.isfinite(areas[["u_mean", "u_sd"]]).all(axis=None)
    assert_allclose(areas.u_mean[["2A004", "X"]], np.log(table.observed.sum() / table.expected.sum()))
    assert_allclose(areas.u_mean["00001"], areas.u_mean[["00002", "00009"]].mean())
    assert areas.u_mean["X"] < areas.u_mean["Y"] < np.log(3)


def test_an_island_can_follow_its_nearest_area():
    table, edges = drawn()
    row, column = np.divmod(np.arange(64), 8)
    centres = pd.DataFrame({"area": [*table["area"], "X"], "x": [*column, 9], "y": [*row, 9]})
    model = create("bym", adjacency=edges, areas=centres, islands="nearest", distance_weights=True, sampler="laplace")
    with pytest.warns(BaremeWarning, match="nearest area"):
        u = model.fit(table).tables()["areas"].set_index("area")["u_mean"]
    assert_allclose(u["X"], u["00064"])


def test_a_saved_model_scores_any_spelling_without_its_map(tmp_path):
    table, edges = drawn()
    edges.to_csv(path := tmp_path / "edges.csv", index=False)
    (model := create("bym", adjacency=path).fit(table.assign(area=table["area"].astype(int)))).save("saved")
    path.unlink()
    loaded, wanted = bareme.load("saved"), model.tables()["areas"].set_index("area").loc["00012", "zone"]
    for code in (12, 12.0, "12", "00012", " 012"):
        assert loaded.predict(pd.DataFrame({"area": [code]}))["zone"].item() == wanted
    with pytest.raises(InputError, match="'99', off the map"):
        loaded.predict(pd.DataFrame({"area": [12, 99]}))
    assert loaded.predict(pd.DataFrame({"area": [12, 99]}), unseen="base")["unseen"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(expected=0.0), "claims where 'expected' is 0"),
        (lambda table: table.assign(observed=-1), "negative"),
        (lambda table: table.assign(observed=0), "no claim"),
        (lambda table: table.head(5), "at least 8 areas"),
        (lambda table: table.assign(area="Z" + table["area"]), "No code in 'area' is on the map"),
    ],
)
def test_a_table_that_cannot_be_fitted_is_refused(change, message):
    table, edges = drawn()
    with pytest.raises(InputError, match=message):
        create("bym", adjacency=edges).fit(change(table))


def test_a_wider_prior_raises_the_noise_variance():
    table, edges = drawn()
    findings = bareme.analyse("bym_areas", table, adjacency=edges, sampler="laplace")
    assert findings.tables["sensitivity"]["lambda"].is_monotonic_increasing
    assert "schematic" in findings.figures["map_zones"].title
