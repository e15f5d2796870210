import io
import pickle

import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.studies.sweeps.fingerprints import fingerprint

GRAPH = jm.Instance.from_matrix(np.tri(4))
TABLE = "type,bin\na,x\nb,y\n"


def test_a_family_is_named_by_a_spec_that_makes_it_again():
    made = jm.family("left-regular:n=8", degree=2, weights="stars")
    assert made.name == "left-regular:n=8,degree=2,weights=stars"
    assert fingerprint(jm.family(made.name)) == fingerprint(made)
    drawn = jm.family("cuckoo:n=6")
    assert drawn.name == drawn.with_horizon(3).name == drawn.listed().name == "cuckoo:n=6"


def test_a_file_gives_its_name_without_its_folder(tmp_path):
    path = tmp_path / "$jobs$.csv"
    path.write_text(TABLE)
    with path.open("rb") as file:
        assert {jm.read_instance(s).name for s in (path, str(path), file)} == {"$jobs$.csv"}
    assert {jm.read_instance(s).name for s in (io.StringIO(TABLE), np.eye(2))} == {""}


def test_every_variant_keeps_the_name():
    named = GRAPH.with_name("city")
    variants = [
        named.with_rates(2).with_horizon(3).with_capacities(2).with_weights(2).with_budgets(3),
        named.with_schedule(np.ones((2, 4))).with_horizon(16),
        jm.rerate(named, "zipf", load=2),
        jm.estimate_rates(named, ["0", "1"]),
        pickle.loads(pickle.dumps(named)),
    ]
    assert {variant.name for variant in variants} == {"city"}
    assert GRAPH.name == ""
    with pytest.raises(jm.InputError, match="give a string"):
        GRAPH.with_name(3)


@pytest.mark.parametrize("instance", [GRAPH, jm.family("cuckoo:n=6")])
def test_a_name_is_in_no_fingerprint(instance):
    assert fingerprint(instance.with_name("other")) == fingerprint(instance)


@pytest.mark.parametrize("study", [jm.simulate, jm.diagnose])
def test_a_study_carries_the_name_but_not_in_its_json(study):
    named, plain = (study(one, "greedy", 50, 50) for one in (GRAPH.with_name("city"), GRAPH))
    assert (named.instance_name, plain.instance_name) == ("city", "")
    assert named.to_dict() == plain.to_dict()
