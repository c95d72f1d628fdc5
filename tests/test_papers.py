"""The table of methods in docs/papers.md names only what exists."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LINES = (ROOT / "docs" / "papers.md").read_text(encoding="utf-8").splitlines()
ROWS = [line.strip("|").split("|") for line in LINES if line.startswith("|")][2:]


def code(cell):
    return re.findall(r"`([^`]+)`", cell)


def check(text):
    """That a name such as `jk.fit(noise="none")` exists, and takes those arguments and options."""
    node = ast.parse(text, mode="eval").body
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    *path, name = re.sub(r"^jk\.", "jkrige.", ast.unparse(call.func)).split(".")
    owner = pkgutil.resolve_name(".".join(path))
    assert path[0] == "jkrige"
    assert name in getattr(owner, "__dataclass_fields__", ()) or hasattr(owner, name), text
    for keyword in call.keywords:
        parameters = inspect.signature(getattr(owner, name)).parameters
        assert keyword.arg in parameters, text
        value, annotation = ast.literal_eval(keyword.value), str(parameters[keyword.arg].annotation)
        if isinstance(value, str) and "Literal" in annotation:
            assert repr(value) in annotation, text


def test_each_method_has_a_name_and_a_check_or_else_a_reason():
    assert len(ROWS) > 50
    for _, method, where, checks in ROWS:
        assert where.startswith(" No: ") or code(checks), method
        for text in code(where):
            check(text)
        for file in code(checks):
            assert (ROOT / "tests" / file).is_file() or (ROOT / file).is_file(), file


@pytest.mark.parametrize("text", ["jk.designs.best", "jk.fit(nugget=1)", 'jk.fit(noise="loud")'])
def test_a_wrong_name_argument_or_option_is_noticed(text):
    with pytest.raises(AssertionError):
        check(text)
