"""Credibility on Schedule P, with insurers as partners and lines as products, scored on a held-out year."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bareme

KEYS = ["LOB", "GRCODE"]
MODELS = {
    "`buhlmann_straub`, by insurer": ("buhlmann_straub", "GRCODE"),
    "`buhlmann_straub`, by line and insurer": ("buhlmann_straub", KEYS),
    "`jewell`, line then insurer": ("jewell", KEYS),
}


def errors(cells: pd.DataFrame, year: int) -> dict[str, float]:
    """The root mean squared error of the loss ratio, weighted by premium. Each year is valued at its own end."""
    cells = cells[(cells["DevelopmentLag"] == 1) & (cells["EarnedPremNet"] > 0)]
    cells = cells.assign(ratio=cells["IncurLoss"] / cells["EarnedPremNet"])
    train, test = cells[cells["AccidentYear"] < year], cells[cells["AccidentYear"] == year]
    flat, sums = np.average(train["ratio"], weights=train["EarnedPremNet"]), train.groupby(KEYS).sum(numeric_only=True)
    own = test.join((sums["IncurLoss"] / sums["EarnedPremNet"]).rename("own"), on=KEYS)["own"].fillna(flat)
    found = {"Flat": flat, "Own experience": own}
    for title, (name, group) in MODELS.items():
        model = bareme.create(name, group=group, ratio="ratio", weights="EarnedPremNet").fit(train)
        found[title] = model.predict(test)["estimate"]
    return {
        title: float(np.sqrt(np.average((test["ratio"] - each) ** 2, weights=test["EarnedPremNet"])))
        for title, each in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds triangles/cas_schedule_p.parquet")
    cells = pd.read_parquet(parser.parse_args().data / "triangles/cas_schedule_p.parquet")
    print(pd.DataFrame({year: errors(cells, year) for year in (1995, 1996, 1997)}).round(4).to_string())


if __name__ == "__main__":
    main()
