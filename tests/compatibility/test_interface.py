import pkgutil

import pytest

from tests.compatibility.interface import PINNED, interface


def test_no_public_name_is_gone():
    assert sorted(set(PINNED.read_text("utf-8").splitlines()) - interface()) == []


def test_every_public_name_is_pinned():
    assert sorted(interface() - set(PINNED.read_text("utf-8").splitlines())) == [], "Run scripts/write_fixtures.py."


@pytest.mark.parametrize(
    "name",
    [
        "bareme.capital.assumptions.Assumptions",
        "bareme.capital.fitting.fit_laws",
        "bareme.capital.runner.run_scr",
        "bareme.capital.standard_formula.Volume",
        "bareme.capital.standard_formula.premium_and_reserve",
        "bareme.data.demo.demo_book",
        "bareme.evaluation.excess.Excess",
        "bareme.export.formats.export",
        "bareme.study.stored.StoredStudy",
        "bareme.tracking.flavor._load_pyfunc",
        "bareme_plugins.occurrence.rose.ROSE",
    ],
)
def test_a_name_that_a_released_manual_showed_is_still_there(name):
    assert callable(pkgutil.resolve_name(name))
