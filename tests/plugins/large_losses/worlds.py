"""A book of partners whose laws are known."""

import numpy as np
import pandas as pd

import bareme

WORDS = {"partner": "broker", "product": "line", "date": "year", "premium": "earned", "amount": "cost"}
RATES = {"car": 2e-5, "bike": 4e-5}


def files(partners=30, seed=0, shape=0.2, spread=4.0):
    """A panel and its claims. Large ones are 100 plus a GPD of scale 200, at a Gamma relativity for each partner."""
    random = np.random.default_rng(seed)
    brokers = pd.DataFrame({"broker": [f"B{each:02d}" for each in range(partners)]})
    brokers = brokers.assign(size=np.geomspace(1e6, 1e4, partners), risk=random.gamma(spread, 1 / spread, partners))
    panel = brokers.merge(pd.DataFrame({"line": list(RATES)}), how="cross")
    panel = panel.merge(pd.DataFrame({"year": range(2018, 2025)}), how="cross")
    panel["earned"] = (panel["size"] * random.uniform(0.8, 1.2, len(panel))).round()
    panel["policies"] = (panel.earned / random.uniform(400, 600, len(panel))).round()
    panel["truth"] = panel.earned * panel.line.map(RATES) * panel.risk
    large, small = (
        panel.loc[panel.index.repeat(random.poisson(mean)), ["broker", "line", "year"]]
        for mean in (panel.truth, panel.earned * 2e-5)
    )
    large["cost"] = 100 + 200 * np.expm1(shape * random.exponential(size=len(large))) / shape
    claims = pd.concat([large, small.assign(cost=random.uniform(1, 100, len(small)))], ignore_index=True)
    starts = pd.to_datetime(claims.year.astype(str))
    return panel, claims.assign(accident=starts + pd.to_timedelta(random.integers(365, size=len(claims)), "D"))


def joined(panel, claims, **options):
    return bareme.assemble(panel, claims, key=["broker", "line", "year"], **WORDS | {"cap": 100} | options)
