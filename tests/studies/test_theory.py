import dataclasses
import json
import math

import pytest
from support import run_cli

import jaxmatch as jm
from jaxmatch.studies.theory import formulas, simulated
from jaxmatch.studies.theory.claim import Claim


def per_bin(value, spec):
    instance = jm.family(spec)
    return value(instance) / instance.bins


@pytest.mark.parametrize(
    ("compute", "reference"),
    [
        (formulas.non_adaptive_guarantee, 0.684408),
        (lambda: formulas.adaptive_guarantee(formulas.least_backup(False)), 0.702576),
        (lambda: formulas.adaptive_guarantee(formulas.least_backup(True)), 0.705383),
        (lambda: formulas.integral_hardness(1000), 0.864925),
        (lambda: formulas.cuckoo_threshold({2: 0.5, 3: 0.5}), 0.81034),
        (lambda: formulas.cuckoo_threshold({3: 1}), 0.917935),
        (lambda: formulas.mean_recurrence(jm.family("cuckoo:n=1000")) / 900, 0.860567),
        (lambda: per_bin(formulas.mean_recurrence, "hard-mixed:n=1000"), 0.822868),
        (lambda: per_bin(formulas.mean_recurrence, "hard-mixed:n=10000"), 0.822597),
        (lambda: per_bin(formulas.mean_recurrence, "hard-mixed:n=100000"), 0.822570),
        (lambda: per_bin(jm.optimal_value, "hard-integral:n=1000"), 0.864925),
        (lambda: per_bin(jm.optimal_value, "hard-mixed:n=1000"), 0.822845),
        (lambda: per_bin(jm.optimal_value, "hard-mixed:n=2000"), 0.822706),
        (lambda: per_bin(jm.optimal_value, "hard-harmonic:n=1000"), 0.820768),
    ],
)
def test_reference_values(compute, reference):
    assert compute() == pytest.approx(reference, abs=3e-6)


def test_the_harmonic_chain_tends_to_its_limit():
    small, large = (per_bin(jm.optimal_value, f"hard-harmonic:n={n}") for n in (1000, 2000))
    assert 2 * large - small == pytest.approx(1 - math.exp(1 - math.e), abs=1e-6)


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [("=", "nyyyn"), ("≥", "nyyyy"), ("≤", "yyyyn"), (">", "nnnny"), ("<", "ynnnn")],
)
def test_a_claim_is_judged_by_its_interval_and_allowance(relation, verdicts):
    claims = [Claim("", relation, 0, ours, 0.1, 0.1, 0.5) for ours in (-0.51, -0.49, 0, 0.49, 0.51)]
    assert "".join("ny"[claim.holds] for claim in claims) == verdicts


@pytest.mark.parametrize("relation", "=≥≤")
def test_noise_does_not_pass_a_claim(relation):
    errors = [0, 0.0007, 0.0008, 1, math.inf, math.nan]
    claims = [Claim("", relation, 0.7, 0.7, stderr) for stderr in errors]
    assert [claim.holds for claim in claims] == [True, True, False, False, False, False]


def test_the_quick_table_holds(capsys):
    status, out, _ = run_cli(capsys, "reproduce", "--quick", "--json")
    table = json.loads(out)
    assert (status, table["holds"], len(table["claims"])) == (0, True, 16)
    exact = [row["claim"] for row in table["claims"] if not row["is_formula"]]
    assert exact == [
        f"hard-{k}:n=2000: best online per bin" for k in ("integral", "mixed", "harmonic")
    ]
    assert [row["claim"] for row in table["claims"] if "Chierichetti" in row["source"]] == exact[2:]


def test_the_table_marks_formulas_noise_and_the_figures_of_others(monkeypatch):
    def group(seed):
        return simulated.hardness("hard-harmonic", 100, 64, seed)

    monkeypatch.setattr(simulated, "groups", lambda: [group])
    table = jm.reproduce()
    lines = [line for line in repr(table).splitlines() if line.endswith(("yes", "NOISY"))]
    assert sum(" formula " in line for line in lines) == 13
    assert [line.partition(": ")[2].partition(" †")[0] for line in lines if "†" in line] == [
        "best online per bin",
        "greedy per bin",
        "optimum per bin",
        "greedy ratio",
    ]
    assert lines[-1].endswith("TOO NOISY")
    assert not table.holds


def roughly(claims):
    """The claims, at a precision that a small simulation can reach."""
    return [dataclasses.replace(claim, precision=0.05) for claim in claims]


def test_a_wrong_simulation_fails_its_row_and_the_command(capsys, monkeypatch):
    def group(seed):
        return roughly(simulated.hardness("small-rates", 100, 64, seed))

    monkeypatch.setattr(simulated, "groups", lambda: [group])
    assert run_cli(capsys, "reproduce")[0] == 0
    monkeypatch.setitem(simulated.LIMITS, "small-rates", ("adaptive", 1 - 1 / math.e))
    status, out, _ = run_cli(capsys, "reproduce")
    assert status == 1
    failed = [line.split("  ")[0] for line in out.splitlines() if line.endswith("NO")]
    assert failed == ["small-rates:n=100: adaptive per bin", "small-rates:n=100: adaptive ratio"]


@pytest.mark.parametrize(
    ("group", "settings", "rows"),
    [
        (simulated.threshold, (2.5, 4000, 32), 2),
        (simulated.threshold, (3, 4000, 32), 2),
        (simulated.listed_integral, (100, 2000), 1),
        (simulated.lemmas, (False, 100, 10_000), 3),
        (simulated.lemmas, (True, 100, 10_000), 5),
    ],
)
def test_simulated_claims_hold_at_a_smaller_size(group, settings, rows, optimised_source):
    claims = roughly(group(*settings, 1))
    assert len(claims) == rows
    assert [claim for claim in claims if not claim.holds] == []
