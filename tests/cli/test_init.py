import contextlib
from pathlib import Path

import pandas as pd
import pytest

from tests import needs
from tests.processes import new_postgresql_database
from tests.world import WORDS, small_book

QUICK = ("model=premium", "split.folds=2", "--json")


def test_a_french_book_gets_its_words_its_derived_columns_and_a_warning_of_leaks(cli):
    book = small_book()
    start = pd.Timestamp("2023-01-15")
    french = {
        "N° police": book.id,
        "Date effet": start,
        "Date fin": start + pd.to_timedelta((book.years * 365).round(), "D"),
        "Date de naissance": start - pd.to_timedelta(book.age * 366, "D"),
        "Énergie": book.fuel,
        "Sexe": book.sex,
        "Nb sinistres": book.claims,
        "Coût total": book.cost,
        "Expert": book.region.where(book.claims > 0),
    }
    pd.DataFrame(french).to_csv("été.csv", sep=";", decimal=",", date_format="%d/%m/%Y", encoding="cp1252", index=False)
    made = cli("init", "été.csv", "--json").json
    words = {"name": "ete", "id": "N° police", "claims": "Nb sinistres", "amount": "Coût total", "protected": "Sexe"}
    assert made["data"].items() >= (words | {"exposure": "years", "factors": ["Énergie", "age"]}).items()
    assert "'Expert' leaks the outcome" in made["warnings"][0]
    assert cli("run", *QUICK).json["champions"] == {"ete-premium": 1}
    assert "--force" in cli("init", "été.csv").refusal


@pytest.mark.parametrize(
    ("files", "words", "leaks"),
    [
        (["be_mtpl97/policies"], ["id", "expo", "nclaims", "amount", "sex"], ["claim", "average"]),
        (["aus_datacar/policies"], [None, "exposure", "numclaims", "claimcst0", "gender"], ["clm"]),
        (["fre_mtpl2/freq", "fre_mtpl2/sev"], ["IDpol", "Exposure", "ClaimNb", "ClaimAmount", None], []),
        (
            ["fre_motor_premium/premiums", "fre_motor_premium/claims"],
            ["IDpol", None, None, "Payment", "DrivGender"],
            [],
        ),
    ],
)
def test_public_books_saved_as_csv_run_with_no_edit(cli, files, words, leaks):
    for name in files:
        needs.public(f"{name}.parquet").to_csv(f"{Path(name).name}.csv", index=False)
    made = cli("init", *(f"{Path(name).name}.csv" for name in files), "--json").json
    assert [made["data"].get(word) for word in ("id", "exposure", "claims", "amount", "protected")] == words
    assert [each.split("'")[1] for each in made["warnings"] if "leak" in each] == leaks
    assert cli("run", *QUICK).json["decisions"][0]["action"] == "promoted"


def test_an_export_with_a_bad_cell_goes_from_init_to_a_champion(cli):
    made = cli("init", needs.shared("data/raw/baseFREQ.csv"), "--json").json
    assert made["data"]["bad_cells"] == "drop"
    assert any("line 32105" in each for each in made["warnings"])
    study = cli("run", *QUICK).json
    assert study["champions"] == {"baseFREQ-premium": 1}


def test_a_databases_password_reaches_no_output_and_no_file_of_the_store(cli):
    import sqlalchemy

    uri = new_postgresql_database()
    password, engine = sqlalchemy.make_url(uri).password, sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    with contextlib.closing(engine.connect()) as connection:
        small_book(2_000).to_sql("book", connection, index=False)
        connection.commit()
    outputs = [
        cli("run", *WORDS, f"data.path={uri}", f"data.query=SELECT * FROM {table} WHERE id IN (0, id)", "model=glm")
        for table in ("book", "absent")
    ]
    assert [each.code for each in outputs] == [0, 2]
    assert not any(password in each.out + each.err for each in outputs)
    assert not [
        file for file in Path("mlruns").rglob("*.*") if file.is_file() and password.encode() in file.read_bytes()
    ]


def test_any_column_can_be_named_on_the_command_line(cli):
    book = small_book(2_000)
    book.assign(years=book.years * 12).set_axis(list("abcdefgh"), axis=1).to_csv("x.csv", index=False)
    made = cli("init", "x.csv", "data.exposure=f", "exposure_unit=months", "data.factors=[b,e]", "--json").json
    assert made["data"]["factors"] == ["b", "e"]
    assert made["figures"]["frequency"] == pytest.approx(book.claims.sum() / book.years.sum())
    assert "Did you mean 'exposure'" in cli("init", "x.csv", "data.exposur=f", "--force").refusal


def test_a_sum_insured_is_proposed_as_the_rating_base_and_hundreds_of_trades_as_a_factor(cli):
    book = small_book()
    book["Sum insured"], book["trade"] = 1_000 * (1 + book.id * 37 % 5_000), "T" + (book.id * 7 % 300).astype(str)
    book.to_csv("shops.csv", index=False)
    data = cli("init", "shops.csv", "--json").json["data"]
    assert data["rating_base"] == "Sum insured"
    assert {"Sum insured", "trade"} <= set(data["factors"])
