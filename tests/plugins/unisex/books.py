import numpy as np
import pandas as pd

WORDS = {"exposure": "years", "claims": "claims", "amount": "cost", "protected": "sex"}
FACTORS = ["age", "fuel", "job"]
METHODS = ["drop", "blend", "proxy_logit", "proxy_cart", "discrimination_free"]


def planted(size=6_000, seed=0, groups=("F", "M")):
    """Men have twice the claims. `job` gives the sex away and has no effect; `fuel` has an effect and gives nothing."""
    random = np.random.default_rng(seed)
    sex = random.choice(list(groups), size)
    book = pd.DataFrame(
        {
            "sex": sex,
            "job": np.where(random.random(size) < np.where(sex == groups[1], 0.85, 0.15), "trades", "care"),
            "fuel": random.choice(["petrol", "diesel"], size),
            "age": random.integers(18, 80, size),
            "years": random.uniform(0.3, 1, size),
        }
    )
    rate = 0.3 * np.where(sex == groups[1], 2, 1) * np.where(book.fuel == "diesel", 1.5, 1)
    book["claims"] = random.poisson(rate * np.where(book.age < 30, 1.4, 1) * book.years)
    book["cost"] = random.gamma(4 * book.claims, 250).round(2)
    return book
