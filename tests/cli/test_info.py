import json
import zipfile
from pathlib import Path

import pytest
from support import run_cli

import jaxmatch as jm

GRAPH = jm.Instance.from_edges([("a", "x"), ("a", "y")], capacities={"y": 2, "x": 1})
RELEASED = Path(__file__).parents[1] / "samples" / "plans-1" / "adaptive+greedy.plan"


def never(tables, state, arrival):
    return state, -1


@pytest.mark.parametrize(("policy", "name"), [("greedy", "greedy"), (jm.Policy("my", never), "my")])
def test_info_describes_a_plan(tmp_path, capsys, policy, name):
    jm.make_plan(GRAPH, policy).save(path := tmp_path / "saved")
    _, out, _ = run_cli(capsys, "info", path)
    assert out.startswith(f"A plan of the policy {name!r} for 1 type, 2 bins, 2 edges, 1 arrival\n")
    assert ("load_plan(path, policy)" in out) == (name == "my")
    data = json.loads(run_cli(capsys, "info", path, "--json")[1])
    assert (data["plan"]["policy"], data["total_capacity"]) == (name, 3)


def test_info_describes_a_released_plan(capsys):
    data = json.loads(run_cli(capsys, "info", RELEASED, "--json")[1])
    assert data["plan"] == {"policy": "adaptive+greedy", "own_policy": False, "format": 1}


def test_what_cannot_be_done_with_a_plan_is_said(tmp_path, capsys):
    with zipfile.ZipFile(tmp_path / "damaged", "w") as archive:
        archive.writestr("plan.json", "{")
    for arguments, message in (
        (["info", RELEASED, "--horizon", 3], "leave out --horizon"),
        (["run", RELEASED], "It is a plan"),
        (["info", tmp_path / "damaged"], "damaged or not a plan"),
    ):
        status, _, err = run_cli(capsys, *arguments)
        assert (status, message in err) == (2, True)
