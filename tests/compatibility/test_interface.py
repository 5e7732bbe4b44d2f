from tests.compatibility.interface import PINNED, interface


def test_no_public_name_is_gone():
    assert sorted(set(PINNED.read_text("utf-8").splitlines()) - interface()) == []


def test_every_public_name_is_pinned():
    assert sorted(interface() - set(PINNED.read_text("utf-8").splitlines())) == [], "Run scripts/write_fixtures.py."
