"""The BYM sampler: effective draws a second beside PyMC with nutpie, then time and memory on the French communes."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import hardware, parser, peak_memory, report

MAPS = {"belgium": ("be_postcodes", "claims.csv", 5), "new_york": ("nyc_injuries", "areas.csv", 15)}
EPSILON = 0.01
CHAINS = 4


def read_map(data: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    folder, file, _ = MAPS[name]
    return pd.read_csv(data / folder / file), pd.read_csv(data / folder / "edges.csv")


def peer(data: Path, name: str, out: str) -> None:
    """The same model, non-centred, with nutpie's defaults. It runs in a process of its own, which needs no Barème."""
    import nutpie
    import pymc as pm

    areas, edges = read_map(data, name)
    a, b = (pd.Index(areas.iloc[:, 0]).get_indexer(edges[end]) for end in "ab")
    sites = np.flatnonzero(areas["expected"])
    with pm.Model() as model:
        theta = pm.Flat("theta", shape=2, initval=np.log([0.1, 0.1]))
        shape = pm.ZeroSumNormal("shape", sigma=1e4, shape=len(areas))
        u = pm.Deterministic("u", pm.Flat("level") + pm.math.exp(theta[0] / 2) * shape)
        v = pm.math.exp(theta[1] / 2) * pm.Normal("noise", shape=len(sites))
        pm.Potential("neighbours", -((shape[a] - shape[b]) ** 2).sum() / 2)
        pm.Potential("variances", (theta - EPSILON / 2 * pm.math.exp(-theta)).sum())
        mean = areas["expected"].to_numpy()[sites] * pm.math.exp(u[sites] + v)
        pm.Poisson("claims", mean, observed=areas["observed"].to_numpy()[sites])
    compiled = nutpie.compile_pymc_model(model)
    start = time.perf_counter()
    drawn = nutpie.sample(compiled, chains=CHAINS, draws=1_000, seed=0, progress_bar=False, save_warmup=False).posterior
    seconds = time.perf_counter() - start
    np.savez(out, seconds=seconds, draws=np.concatenate([drawn["theta"], drawn["u"]], axis=2))


def fit(areas: pd.DataFrame, edges: pd.DataFrame, **options: object) -> tuple[float, dict]:
    """The seconds of a whole fit, from frames to zones and diagnostics, and its summary."""
    import bareme

    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = bareme.create("bym", adjacency=edges, **options).fit(areas)
    seconds = time.perf_counter() - start
    assert np.isfinite(model.tables()["areas"]["u_mean"]).all()
    return seconds, model.summary()


def race(data: Path, name: str, python: str, repeats: int) -> bool:
    from bareme_plugins.zoning.kernels.chains import diagnose

    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([python, __file__, data, "--only", name, "--as-peer", out := f"{folder}/peer.npz"], check=True)
        with np.load(out) as saved:
            draws, seconds = saved["draws"], float(saved["seconds"])
    theirs = diagnose(list(draws))[1].min() / seconds
    fit(*read_map(data, name), draws=20)
    runs = [fit(*read_map(data, name), seed=seed) for seed in range(repeats)]
    ours = np.median([summary["ess_min"] / taken for taken, summary in runs])
    variances = np.exp(draws[..., :2]).mean(axis=(0, 1))
    return report(
        f"{name}: {ours:,.0f} effective draws a second in {runs[0][0]:.2f} s; nutpie {theirs:,.1f} in {seconds:.1f} s; "
        f"{ours / theirs:.0f} times. tau {runs[0][1]['tau']:.4g} and {variances[0]:.4g}, "
        f"lambda {runs[0][1]['lambda']:.4g} and {variances[1]:.4g}",
        ours / theirs >= MAPS[name][2],
    )


def communes(data: Path) -> bool:
    """The communes nearest the centre of France, in growing numbers, with default settings."""
    areas, edges, places = (
        pd.read_parquet(data / "fr_geo" / f"{name}.parquet") for name in ("commune_claims", "commune_edges", "communes")
    )
    nearest = places["code"].iloc[np.argsort(np.hypot(0.68 * (places["long"] - 2.5), places["lat"] - 47))]
    fit(*read_map(data, "belgium"), draws=20)
    met = True
    for size in (3_500, 10_000, len(nearest)):
        kept = nearest[:size]
        seconds, found = fit(areas[areas["code"].isin(kept)], edges[edges["a"].isin(kept) & edges["b"].isin(kept)])
        variances = max(found["rhat_tau"], found["rhat_lambda"])
        met &= report(
            f"{found['areas']:,} communes: {seconds:.1f} s, {peak_memory():.2f} GB, smallest effective size "
            f"{found['ess_min']:,.0f}, R-hat {variances:.4f} for the variances and {found['rhat_max']:.4f} at most",
            seconds <= 180
            and peak_memory() < 1
            and found["ess_min"] >= 400
            and variances <= 1.01
            and found["rhat_max"] <= 1.05,
        )
    return met


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=[*MAPS, "france"], help="one map")
    arguments.add_argument("--peer-python", default=sys.executable, help="a Python that has PyMC and nutpie")
    arguments.add_argument("--as-peer", metavar="FILE", help="run the peer alone, and write its draws")
    given = arguments.parse_args()
    if given.as_peer:
        sys.exit(peer(given.data, given.only, given.as_peer))
    print(hardware())
    # The communes come first, so that the peak of memory is theirs.
    results = [communes(given.data)] if given.only in (None, "france") else []
    results += [race(given.data, name, given.peer_python, given.repeats) for name in MAPS if given.only in (None, name)]
    sys.exit(not all(results))
