"""The claims that need no simulation.

- Non-adaptive guarantee: the per-bin ratio, minimised over f_z, with the most unequal edges that
  the edge bound allows.
- Adaptive guarantee: the per-bin ratio, minimised over f_z, with q_z = max(0, ln 2 + f_z − 1).
- The same, integral rates: with 2/e in the place of ln 2.
- The same, f_z ≤ 1/2: with q_z = 0.
- Least q_z at f_z = 1: 1 + r − 2(1 − e^−r), minimised over real and over whole r.
- `small-rates` limit: the share of n bins that n blind tries fill, at n = 10⁹.
- `hard-integral` limit: the solution of its linear recurrence, at n = 10⁹.
- Cuckoo threshold c*₃: the load at which the 2-core has as many arrivals as bins, from its
  fixed-point equation.
- c*₂.₅: the same, with two and three choices mixed evenly.
- c*₂: the load at which a 2-core first appears.
- `hard-mixed` recurrence: the paper's recurrence on the mean, per bin, at n = 1,001 and 10,000.
- Best online policy per bin: the exact chain on the number of full bins, at n = 2,000, for
  `hard-integral`, `hard-mixed` and `hard-harmonic`.
"""

import dataclasses
import math

from jaxmatch.exact.values import optimal_value
from jaxmatch.instances.hard_families import hard_harmonic, hard_integral, hard_mixed
from jaxmatch.studies.theory import formulas
from jaxmatch.studies.theory.claim import Claim, source_of
from jaxmatch.studies.theory.formulas import E


def computed_claims() -> list[Claim]:
    """Each constant, from the formula or the exact chain behind it."""
    any_rates, integral = formulas.least_backup(False), formulas.least_backup(True)
    guarantees = [
        ("non-adaptive guarantee", 0.684, formulas.non_adaptive_guarantee()),
        ("adaptive guarantee", 0.702, formulas.adaptive_guarantee(any_rates)),
        ("adaptive guarantee, integral rates", 0.705, formulas.adaptive_guarantee(integral)),
        ("adaptive guarantee where f_z ≤ 1/2", 0.719, formulas.adaptive_guarantee(0, 1 / 2)),
    ]
    limits = [
        ("least q_z at f_z = 1 is ln 2", math.log(2), any_rates),
        ("the same at integral rates is 2/e", 2 / E, integral),
        ("small-rates: non-adaptive limit is 1 − 1/e", 1 - 1 / E, formulas.blind_fill(1e9)),
        ("hard-integral: online limit is 1 − 1/e²", 1 - 1 / E**2, formulas.integral_hardness(1e9)),
    ]
    recurrences = [(n, formulas.mean_recurrence(hard_mixed(n)) / n) for n in (1001, 10_000)]
    chains = [
        ("hard-integral", "=", 1 - 1 / E**2, hard_integral, 1 / 2000),
        ("hard-mixed", "≤", 0.823, hard_mixed, 0),
        ("hard-harmonic", "=", 1 - E ** (1 - E), hard_harmonic, 1 / 2000),
    ]
    mixed = formulas.cuckoo_threshold({2: 1 / 2, 3: 1 / 2})
    evaluated = [
        *(Claim(text, "≥", paper, ours) for text, paper, ours in guarantees),
        *(Claim(text, "=", paper, ours, allowance=1e-6) for text, paper, ours in limits),
        Claim("cuckoo threshold c*_3", ">", 0.91, formulas.cuckoo_threshold({3: 1})),
        Claim("cuckoo threshold c*_2.5", "=", 0.81034, mixed, allowance=1e-5),
        Claim("c*_2 is below c*_2.5", "<", 0.81034, formulas.cuckoo_threshold({2: 1})),
        *(Claim(f"hard-mixed:n={n}: recurrence per bin", "≤", 0.823, v) for n, v in recurrences),
    ]
    return [
        *(dataclasses.replace(claim, is_formula=True) for claim in evaluated),
        *(
            Claim(
                f"{name}:n=2000: best online per bin",
                relation,  # type: ignore[arg-type]
                paper,
                optimal_value(family(2000)) / 2000,
                allowance=allowance,
                source=source_of(name),
            )
            for name, relation, paper, family, allowance in chains
        ),
    ]
