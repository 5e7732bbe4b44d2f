"""A user's YAML file, however their editor saved it."""

from pathlib import Path
from typing import Any

import yaml
from omegaconf._utils import get_yaml_loader

from bareme.contract import InputError
from bareme.data.files.unpacking import as_western, count_lines, marked_encoding


def read_configuration(file: Path) -> dict[str, Any]:
    try:
        values = yaml.load(_text(file), get_yaml_loader())  # OmegaConf's: safe, and it refuses a repeated key
    except OSError as error:
        raise InputError(f"Cannot read the configuration {file}: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{file} is not valid YAML{line}: {error.problem}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{file} is not valid YAML: {str(error).splitlines()[0]}.") from None
    if not isinstance(values, dict):
        raise InputError(f"{file} must hold keys and values, such as 'data:' with 'path: book.csv' indented under it.")
    return values


def _text(file: Path) -> str:
    content = file.read_bytes()
    try:
        return content.decode(marked_encoding(content) or "utf-8")
    except UnicodeDecodeError as error:
        where = f"Line {count_lines(content[: error.start]) + 1} of {file} is not UTF-8"
        return as_western(content, error.start, where, "Save it as UTF-8.")
