"""Small valued instances, all of one size class, and what a policy does on them."""

import math

import jax
import numpy as np

import jaxmatch as jm
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.studies.simulate import prepare_experiment

BATCH = 2**14
OPTIMA = 2**10  # Solving a sequence costs far more than playing it.
LN2, K = math.log(2), 3.40216


def valued(weights, **settings):
    """An instance with an edge wherever `weights` is positive."""
    return jm.Instance.from_matrix(np.array(weights, float), weights=True, **settings)


def instance_h(**settings):
    """Two bins, each with a heavy type of its own, and a light type that they share."""
    return valued([[K, 0], [0, K], [1, 1]], rates=[1 - LN2, 1 - LN2, 2 * LN2], **settings)


def random_valued(seed, on_bins=False, types=6, bins=5, **settings):
    """Weights in tenths, a few of them far above the rest."""
    rng = np.random.default_rng(seed)
    weights = np.ceil(10 * rng.lognormal(0, 1.2, (1 if on_bins else types, bins))) / 10
    settings = {"rates": rng.lognormal(0, 1, types), "horizon": 8} | settings
    return valued(weights * (rng.random((types, bins)) < 0.55), **settings)


def played(instance, policy, batches=1, arrivals="iid"):
    """Yield the types and bins, as [steps, sequences], and the values of each batch."""
    experiment = prepare_experiment(instance, policy, OPTIMA, 0, arrivals, batch_size=BATCH)
    device = jax.devices()[0]
    for first in range(0, batches * BATCH, BATCH):
        batch = experiment.source.sample(device, Purpose.ARRIVALS, first, first + BATCH, BATCH)
        (outcome,) = experiment.outcomes(device, batch, first, record=True)
        values = outcome.earned.whole()[0] * float(experiment.source.unit)
        yield np.asarray(batch.types), outcome.bins, values


def edge_chances(instance, policy, batches, arrivals):
    """How often each edge of unit bins is used, and the standard error of that."""
    counts = np.zeros(instance.matrix.shape)
    for types, bins, _ in played(instance, policy, batches, arrivals):
        np.add.at(counts, (types[bins >= 0], bins[bins >= 0]), 1)
    chances = counts[instance.edge_types, instance.edge_bins] / (batches * BATCH)
    return chances, np.sqrt(chances * (1 - chances) / (batches * BATCH))


def assert_worth(instance, policy, expected, batches=2, arrivals="iid", slack=1e-9):
    values = np.concatenate([batch[2] for batch in played(instance, policy, batches, arrivals)])
    error = values.std() / math.sqrt(len(values))
    assert abs(values.mean() - expected) <= 4 * error + slack, (values.mean(), expected, error)


def assert_decides_as(instance, policy, rule, sequences=200):
    """`rule(types)` yields, for each arrival, the score of each choice, and is sent ours.

    Ours must be a best one. So a tie that rounding breaks does not part the two for good.
    """
    types, bins, _ = next(played(instance, policy))
    for sequence, chosen in zip(types.T[:sequences], bins.T, strict=False):
        turns, ours = rule(sequence[sequence >= 0]), None
        for bin_ in chosen[sequence >= 0].tolist():
            scores, ours = turns.send(ours), bin_
            assert scores.get(ours, -np.inf) >= max(scores.values()) - 1e-4, (sequence, chosen)


def assert_proven_ratios(instance, names, arrivals="iid"):
    """Each of `names` is shown a ratio here, and meets it."""
    result = jm.simulate(instance, names, OPTIMA, OPTIMA, arrivals=arrivals)
    assert list(result.guarantees) == names
    for name, estimate in result.policies.items():
        error = (estimate.ci[1] - estimate.ratio) / 1.96
        assert estimate.ratio + 4 * error >= result.guarantees[name], (name, estimate)
