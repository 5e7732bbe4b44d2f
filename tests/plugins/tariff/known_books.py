"""Simulated books in which each policy's true cost is known. Each seed draws its own effects.

They break what a tariff assumes: policies differ beyond their factors, tails are heavy, two factors interact, and
several are pure noise.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

QUOTES = 20_000


@dataclass
class KnownBook:
    policies: pd.DataFrame
    claims: pd.DataFrame
    """A row for each claim: the `id` and `term` of its policy's row, and its `amount`."""
    quotes: pd.DataFrame
    """New policies, with their true `frequency` and `severity`, and their true annual `cost`."""
    factors: list[str]

    def error(self, prices, truth="cost"):
        """The sum of |price - truth| over that of the truth, once both have the same total."""
        true = self.quotes[truth].to_numpy()
        return float(np.abs(prices * true.sum() / np.sum(prices) - true).sum() / true.sum())


def motor(size, seed):
    """One row for each policy. One claim in fifty is an injury, from a Pareto tail, whatever the car."""
    random = np.random.default_rng([seed, 1])
    count = size + QUOTES
    region, by_region = _levels(random, count, 90, 0.22)
    model, by_model = _levels(random, count, 300, 0.15)
    make = model % 25
    by_make = random.normal(0, 0.18, 25)[make]
    age = (18 + 70 * random.beta(1.8, 2.6, count)).astype(int)
    bonus = np.where(random.random(count) < np.clip((age - 20) / 35, 0, 0.8), 50, random.integers(51, 130, count))
    power = np.exp(random.normal(4.3, 0.3, count)).round()
    vehicle_age = random.geometric(0.12, count) - 1
    density = np.exp(random.normal(6, 1.6, count)).round() + 1
    cover = random.choice(3, count, p=[0.35, 0.25, 0.4])
    diesel = random.random(count) < 0.45
    rows = pd.DataFrame(
        {
            "age": age,
            "bonus": bonus,
            "power": power,
            "vehicle_age": vehicle_age,
            "density": density,
            "cover": np.array(["basic", "theft", "full"])[cover],
            "fuel": np.where(diesel, "diesel", "petrol"),
            "region": _named("R", region),
            "make": _named("make ", make),
            "model": _named("model ", model),
        }
    )
    strength = random.uniform(0.6, 1.4, 6)
    frequency = 0.085 * np.exp(
        strength[0] * (0.7 * np.exp(-(age - 18) / 7) + 0.012 * np.maximum(age - 68, 0))
        + strength[1] * (0.25 * (bonus > 50) + 0.005 * (bonus - 50))
        + strength[2] * (0.3 * (vehicle_age == 0) - 0.02 * vehicle_age)
        + strength[3] * 0.07 * (np.log(density) - 6)
        + strength[4] * 0.4 * (age < 28) * (power > 85)
        + 0.12 * diesel
        + 0.12 * cover
        + by_region
        + by_make
        + by_model
    )
    ordinary = 1_400 * np.exp(
        strength[5] * 0.5 * (np.log(power) - 4.3) + 0.15 * cover - 0.015 * vehicle_age + 0.5 * by_make
    )

    def amounts(on):
        injuries = 12_000 * (1 + random.pareto(1.8, len(on)))
        return np.where(random.random(len(on)) < 0.02, injuries, ordinary[on] * random.lognormal(-0.5, 1, len(on)))

    return _book(random, rows, frequency, 0.98 * ordinary + 0.02 * 27_000, amounts, size, terms=1)


def commercial_property(size, seed):
    """Three rows for each policy. Sums insured span five orders of magnitude, and bound each claim."""
    random = np.random.default_rng([seed, 2])
    count = size // 3 + QUOTES
    region, by_region = _levels(random, count, 90, 0.2)
    trade, by_trade = _levels(random, count, 300, 0.25)
    division = trade % 15
    logged = np.clip(random.normal(13.8, 1.9, count), np.log(1e4), np.log(1e9))
    insured = np.exp(logged).round(-3)
    tier = np.clip((logged - 13.8) / 2.5 + random.normal(1.5, 1, count), 0, 4).astype(int)
    construction = random.choice(4, count, p=[0.5, 0.25, 0.15, 0.1])
    protection = random.integers(1, 11, count)
    built = 2024 - random.gamma(2, 20, count).astype(int)
    rows = pd.DataFrame(
        {
            "sum_insured": insured,
            "deductible": np.array([500, 1_000, 2_500, 10_000, 25_000])[tier],
            "construction": np.array(["masonry", "steel", "timber", "mixed"])[construction],
            "protection": protection,
            "built": built,
            "region": _named("R", region),
            "division": _named("division ", division),
            "trade": _named("trade ", trade),
        }
    )
    growth = random.uniform(0.25, 0.45), random.uniform(0.35, 0.55)
    frequency = 0.09 * np.exp(
        growth[0] * (logged - 13.8)
        - 0.22 * tier
        + np.array([0, -0.1, 0.45, 0.15])[construction]
        + 0.03 * protection
        + 0.3 * np.tanh((1975 - built) / 30)
        + by_region
        + random.normal(0, 0.3, 15)[division]
        + by_trade
    )
    spread = 1.4
    median = 4_000 * np.exp(
        growth[1] * (logged - 13.8) + 0.1 * tier + 0.3 * (construction == 2) + random.normal(0, 0.2, 15)[division]
    )
    reach = np.log(insured / median) / spread
    severity = median * np.exp(spread**2 / 2) * ndtr(reach - spread) + insured * ndtr(-reach)

    def amounts(on):
        return np.minimum(median[on] * random.lognormal(0, spread, len(on)), insured[on])

    return _book(random, rows, frequency, severity, amounts, size // 3, terms=3)


def _levels(random, count, levels, deviation):
    """Each row's level, among levels of very unequal sizes, and its effect."""
    shares = random.gamma(0.8, size=levels) + 0.02
    codes = random.choice(levels, count, p=shares / shares.sum())
    return codes, random.normal(0, deviation, levels)[codes]


def _named(prefix, codes):
    return np.char.add(prefix, codes.astype(str))


def _book(random, rows, frequency, severity, amounts, size, terms):
    count = len(rows)
    rows = rows.assign(
        colour=random.choice(["black", "blue", "green", "grey", "red", "white"], count),
        agent=_named("agent ", _levels(random, count, 150, 0)[0]),
        tenure=random.integers(0, 25, count),
        score=random.normal(600, 80, count).round(1),
    )
    policy = np.repeat(np.arange(size), terms)
    exposure = np.where(random.random(len(policy)) < 0.7, 1, random.uniform(0.1, 1, len(policy))).round(3)
    policies = rows.iloc[policy].assign(id=policy, term=np.tile(np.arange(terms), size), exposure=exposure)
    proneness = random.gamma(1.5, 1 / 1.5, size)
    on = np.repeat(np.arange(len(policy)), random.poisson(frequency[policy] * proneness[policy] * exposure))
    claims = policies.iloc[on][["id", "term"]].assign(amount=amounts(policy[on]).round(2) + 0.01)
    quotes = rows.assign(exposure=1.0, frequency=frequency, severity=severity, cost=frequency * severity)[size:]
    return KnownBook(*(each.reset_index(drop=True) for each in (policies, claims, quotes)), list(rows))
