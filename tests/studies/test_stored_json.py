"""What `to_dict` gives today, against the JSON that releases wrote."""

import json
from pathlib import Path

import pytest

import jaxmatch as jm

SAMPLES = Path(__file__).parents[1] / "samples"
PLAIN = jm.Instance.from_matrix([[1, 1], [1, 0]])
WEIGHTED = PLAIN.with_weights([1, 2, 3])
RUNS = {
    "result-2": lambda: jm.simulate(WEIGHTED, "greedy", 200),
    "result-3": lambda: jm.simulate(WEIGHTED, "greedy", 200, ceiling=True),
    "diagnosis-1": lambda: jm.diagnose(PLAIN, "greedy", 200, 200),
    "diagnosis-2": lambda: jm.diagnose(WEIGHTED, "greedy", 200, 200),
}


def layout(data):
    if isinstance(data, dict):
        return {key: layout(value) for key, value in data.items()}
    return list(map(layout, data)) if isinstance(data, list) else type(data)


@pytest.mark.parametrize("name", RUNS)
def test_the_layout_is_that_of_its_format(name):
    stored = json.loads((SAMPLES / f"{name}.json").read_text())
    today = json.loads(json.dumps(RUNS[name]().to_dict()))
    today["notes"], stored["notes"] = [], []  # Their number is no part of the layout.
    assert layout(today) == layout(stored)
    assert today["format"] == stored["format"] == int(name[-1])
