from pathlib import Path

import pytest

from bareme.contract import InputError
from bareme.study.configuration_file import read_configuration


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_accents_survive_any_western_editor(encoding):
    Path("a.yaml").write_bytes("data:\r\n  exposure: durée\r\n".encode(encoding))
    assert read_configuration(Path("a.yaml")) == {"data": {"exposure": "durée"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("data:\n  exposure: период\n".encode("cp1251"), "Line 2 of a.yaml is not UTF-8, nor Western"),
        ("a: é\n".encode() + b"b: \xe9\n", "Line 2 of a.yaml is not UTF-8, though other lines are"),
        (b"data:\n\tid: x\n", "a.yaml is not valid YAML at line 2"),
        (b"seed: 1\nseed: 2\n", "at line 2: found duplicate key seed"),
    ],
)
def test_what_cannot_be_read_for_sure_names_its_line(content, message):
    Path("a.yaml").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_configuration(Path("a.yaml"))
