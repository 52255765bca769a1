"""The list of the planner's rules keeps up with the code, and with the manual."""

from pathlib import Path

import pytest
from rules import RULES

import umimc


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.name)
def test_a_rule_can_be_switched_off_and_is_in_the_manual(rule):
    for name, old, new in rule.edits:
        text = (Path(umimc.__file__).parent / name).read_text("utf-8")
        assert text.count(old) == 1
        compile(text.replace(old, new), name, "exec")
    page = Path(__file__).parents[2] / "docs" / "planning.md"
    assert f"| **{rule.name.capitalize()}.**" in page.read_text("utf-8")
