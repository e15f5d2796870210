"""Run this file as a script to rewrite the tables of docs/policies.md."""

import json
import re

from support import ROOT, run_cli

import jaxmatch as jm
from jaxmatch.policies.catalogue import Catalogue

PAGE = ROOT / "docs" / "policies.md"


def current_page():
    text = PAGE.read_text(encoding="utf-8")
    for table in (Catalogue().markdown(), Catalogue().ratios_markdown()):
        heading = re.escape("|".join(table.split("|")[:3]))
        text, found = re.subn(rf"(?m)^{heading}.*\n(\|.*\n)*", table + "\n", text)
        assert found == 1
    return text


def test_the_page_is_current():
    remedy = "run: PYTHONPATH=tests python tests/policies/test_catalogue.py"
    assert PAGE.read_text(encoding="utf-8") == current_page(), remedy


def test_the_command_describes_every_policy(capsys):
    status, text, _ = run_cli(capsys, "policies")
    assert status == 0
    for policy in map(jm.get_policy, jm.policy_names()):
        assert f"{policy.name}\n    {policy.summary}\n" in text
    assert "proven ratio 0.670; integral rates\n    Feldman" in text


def test_the_command_prints_json(capsys):
    status, text, _ = run_cli(capsys, "policies", "--json")
    entries = json.loads(text)["policies"]
    assert (status, list(entries)) == (0, jm.policy_names())
    assert entries["ranking"].items() >= {"rates": "any", "drawn": True, "guarantee": 0.696}.items()
    assert entries["brubach"]["options"] == {"guide": "brubach"}
    assert entries["top-half"]["other_guarantees"] == {"bin weights": 0.706, "disposal": 0.706}


def test_a_ratio_has_a_source():
    for policy in map(jm.get_policy, jm.policy_names()):
        assert policy.summary
        if policy.guarantee is not None:
            assert policy.citation


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
