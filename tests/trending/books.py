"""Motor books drawn from known laws, with inflation, late injury claims and a mix that moves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bareme
from bareme.contract import Book
from bareme.roles.capping import best_cap
from bareme.trending.assessing import Assessment
from bareme.trending.exhibits import Pricing
from bareme.trending.options import TimeOptions
from bareme.trending.restating import restate

FIRST = 2018
WORDS = {"id": "id", "exposure": "years", "amount": "cost", "date": "start", "factors": ["young", "fuel"]}
DATES = {"occurred": "occurred", "reported": "reported"}
INJURY_SHARE = 0.08
DAMAGE = 1_500
INJURY = 12_000


def day(moments):
    moments = np.asarray(moments, dtype=float)
    years = (moments // 1 - 1970).astype(int).astype("datetime64[Y]")
    return years + (moments % 1 * ((years + 1) - years.astype("datetime64[D]")).astype(int)).astype("timedelta64[D]")


@dataclass(frozen=True)
class World:
    """`valuation` is in years from the start of 2018. Each year's policies and claims do not depend on it."""

    seed: int = 0
    policies: int = 20_000
    valuation: float = 6.0
    inflation: float = 0.05
    frequency_trend: float = 0.0
    delay: float = 0.8
    """The mean years to report an injury. Damage takes a tenth of that."""
    mix: float = 0.0
    """The yearly rise in the share of young drivers."""
    shock: float = 0.0
    renewing: bool = False
    """Whether annual policies start through the year. If not, a row is a calendar year."""

    def frequency(self, rows):
        return 0.08 * np.where(rows.young == "yes", 2.0, 1.0) * np.where(rows.fuel == "diesel", 1.2, 1.0)

    def growth(self, moment):
        return ((1 + self.inflation) * (1 + self.frequency_trend)) ** (moment - FIRST)

    def true_cost(self, rows):
        """The expected cost of each row's cover, in the twelve months after the valuation."""
        severity = (INJURY_SHARE * INJURY + (1 - INJURY_SHARE) * DAMAGE) * np.where(rows.young == "yes", 1.3, 1.0)
        return self.frequency(rows) * severity * self.growth(FIRST + self.valuation + 0.5)

    def files(self):
        """The policies written, and the claims reported, by the valuation."""
        years = [self._year(year) for year in range(FIRST, FIRST + int(np.ceil(self.valuation)))]
        policies, claims = (pd.concat(each, ignore_index=True) for each in zip(*years, strict=True))
        end = day([FIRST + self.valuation])[0]
        if self.renewing:
            policies = policies[policies.start < end]
        return policies, claims[claims.reported < end]

    def _year(self, year):
        random = np.random.default_rng([self.seed, year])
        size = self.policies
        starts = year + random.random(size) * self.renewing
        policies = pd.DataFrame(
            {
                "id": np.arange(size) + year * 10**6,
                "start": day(starts) if self.renewing else year,
                "years": 1.0,
                "young": np.where(random.random(size) < 0.15 + self.mix * (year - FIRST), "yes", "no"),
                "fuel": random.choice(["petrol", "diesel"], size),
            }
        )
        rates = self.frequency(policies) * (1 + self.frequency_trend) ** (starts + 0.5 - FIRST)
        rows = np.repeat(np.arange(size), random.poisson(rates * np.exp(self.shock * random.normal())))
        occurred = starts[rows] + random.random(len(rows))
        injury = random.random(len(rows)) < INJURY_SHARE
        costs = np.where(
            injury, INJURY * random.lognormal(-0.5, 1, len(rows)), DAMAGE * random.gamma(2, 0.5, len(rows))
        )
        costs *= np.where(policies.young.to_numpy()[rows] == "yes", 1.3, 1) * (1 + self.inflation) ** (occurred - FIRST)
        reported = occurred + self.delay * np.where(injury, 1, 0.1) * random.exponential(size=len(rows))
        claims = {"id": policies.id.to_numpy()[rows], "occurred": day(occurred), "reported": day(reported)}
        return policies, pd.DataFrame(claims | {"cost": costs.round(2) + 0.01})

    def book(self, **options):
        return bareme.assemble(*self.files(), **WORDS | DATES | options)

    def next_year(self):
        """The policies of the last twelve months."""
        policies, _ = self.files()
        if self.renewing:
            return policies[policies.start >= day([FIRST + self.valuation - 1])[0]]
        return policies[policies.start == policies.start.max()]


def premium_on(book: Book):
    """The default premium's recipe, on the default readable parts."""
    parts = dict.fromkeys(["frequency", "severity"], "credibility_tariff")
    return bareme.create("premium", loading="observed", basis="fitted", **parts).fit(book.named(cap=best_cap(book)))


def priced(book, options=None):
    """The premium at the level of the period priced, and its explanation."""
    assessment = Assessment.of(book, options or TimeOptions())
    restated = restate(book, assessment.level)
    premium = premium_on(restated)
    pricing = Pricing.of(assessment, ("frequency", "severity"))
    pricing.price_with(premium, assessment, book, restated)
    return premium, pricing


def heavy_tailed(seed, claims=700):
    """Few dear claims: lognormal costs with a deviation of 1.2, six times as high on new vehicles as on old ones."""
    random = np.random.default_rng(seed)
    size = claims * 20
    book = pd.DataFrame({"id": np.arange(size), "years": 1.0, "vehicle": random.choice(["new", "middle", "old"], size)})
    book["fuel"] = random.choice(["petrol", "diesel"], size)
    book["true_cost"] = 0.05 * book.vehicle.map({"new": 60_000, "middle": 25_000, "old": 10_000})
    rows = np.repeat(np.arange(size), random.poisson(0.05, size))
    costs = 20 * book.true_cost.to_numpy()[rows] * random.lognormal(-0.72, 1.2, len(rows))
    return book, pd.DataFrame({"id": rows, "cost": costs.round(2)})


def two_covers(seed, policies=20_000, years=5, inflation=0.04):
    """Liability claims are dear and late, the dearer the later, and are all that the basic cover has.

    It gives the book, and its latest policies with their `true_cost` in the next twelve months.
    """
    random = np.random.default_rng([seed, 3])
    size = policies * years
    rows = pd.DataFrame({"id": np.arange(size), "start": FIRST + np.arange(size) // policies, "years": 1.0})
    rows["cover"] = random.choice(["basic", "full"], size)
    rows["young"] = random.choice(["yes", "no"], size, p=[0.2, 0.8])
    rows["fuel"] = random.choice(["petrol", "diesel"], size)
    liability = 0.03 * np.where(rows.young == "yes", 1.8, 1)
    damage = 0.15 * (rows.cover == "full").to_numpy()
    parts = []
    for rate, mean, delay in ((liability, 8_000, 0.7), (damage, 1_000, 0.05)):
        on = np.repeat(np.arange(size), random.poisson(rate))
        occurred = rows.start.to_numpy()[on] + random.random(len(on))
        sizes = random.lognormal(-0.5, 1, len(on))
        reported = occurred + delay * sizes**0.25 * random.exponential(size=len(on))
        costs = (mean * sizes * (1 + inflation) ** (occurred - FIRST)).round(2) + 0.01
        parts.append(pd.DataFrame({"id": on, "occurred": day(occurred), "reported": day(reported), "cost": costs}))
    claims = pd.concat(parts, ignore_index=True)
    claims = claims[claims.reported < day([FIRST + years])[0]]
    true_cost = (8_000 * liability + 1_000 * damage) * (1 + inflation) ** (years + 0.5)
    book = bareme.assemble(rows, claims, **WORDS | DATES | {"factors": ["cover", "young", "fuel"]})
    return book, rows.assign(true_cost=true_cost)[-policies:]
