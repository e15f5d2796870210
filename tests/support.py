"""Independent references, and small helpers, for the tests."""

import contextlib
import logging
import os
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching, maximum_flow

import jaxmatch as jm
from jaxmatch.cli import main
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import steps_for
from jaxmatch.engine.cpu.kernel import has_single_kernels
from jaxmatch.studies.simulate import prepare_experiment

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("JAXMATCH_DATA", ROOT.parent / "shared" / "data"))
needs_single_loops = pytest.mark.skipif(not has_single_kernels(), reason="needs a checked jaxlib")


def public_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public file {name} is absent; set JAXMATCH_DATA to its folder")
    return DATA / name


def random_instance(seed, types, bins, density, **settings):
    matrix = np.random.default_rng(seed).random((types, bins)) < density
    return jm.Instance.from_matrix(matrix, **settings)


def scipy_size(instance, sequence):
    sequence = sequence[sequence >= 0]
    if not instance.has_capacities:
        return (maximum_bipartite_matching(instance.matrix[sequence]) >= 0).sum()
    types, bins = instance.types, instance.bins
    nodes = types + bins + 2
    network = sp.lil_array((nodes, nodes), dtype=np.int32)
    network[0, 1 : types + 1] = np.bincount(sequence, minlength=types)
    network[1 + instance.edge_types, 1 + types + instance.edge_bins] = len(sequence)
    network[1 + types + np.arange(bins), np.full(bins, nodes - 1)] = instance.capacities
    return maximum_flow(network.tocsr(), 0, nodes - 1).flow_value


def assert_legal(instance, types, bins):
    """Both arrays are [sequences, steps]."""
    placed = bins >= 0
    assert bins.min() >= -1
    assert (types[placed] >= 0).all()
    assert instance.matrix.toarray()[types[placed], bins[placed]].all()
    loads = np.zeros((len(bins), instance.bins), int)
    np.add.at(loads, (np.nonzero(placed)[0], bins[placed]), 1)
    assert (loads <= instance.capacities).all()


def decisions(instance, policy, samples=64, stat_samples=256, seed=0, arrivals="iid"):
    """The types that came and the bins that `policy` gave them, as [sequences, steps]."""
    experiment = prepare_experiment(instance, policy, stat_samples, seed, arrivals)
    device = jax.devices()[0]
    batch = experiment.source.sample(device, Purpose.ARRIVALS, 0, samples, samples)
    (outcome,) = experiment.outcomes(device, batch, 0, record=True)
    steps = steps_for(instance.horizon, arrivals)
    return np.asarray(batch.types)[:steps].T, outcome.bins[:steps].T


def played(instance, policies, samples, **settings):
    """The value of each policy on each sequence, without the cost of the optimum."""
    experiment, device = prepare_experiment(instance, policies, 1, 0, **settings), jax.devices()[0]
    arrivals = experiment.source.sample(device, Purpose.ARRIVALS, 0, samples, samples)
    outcomes = experiment.outcomes(device, arrivals, 0)
    return np.array([o.earned.whole()[0] for o in outcomes]) * float(experiment.source.unit)


def error_of(values):
    return values.std() / np.sqrt(len(values))


def assert_near(estimate, expected, slack=0.0):
    assert abs(estimate.mean - expected) <= 4 * estimate.stderr + slack, (estimate, expected)


def assert_frequencies(counts, probabilities):
    """Every count is within five binomial standard errors of its expectation."""
    total, probabilities = np.sum(counts), np.asarray(probabilities)
    spread = np.sqrt(total * probabilities * (1 - probabilities))
    assert (np.abs(counts - total * probabilities) <= 5 * spread + 1e-9).all()


def run_cli(capsys, *arguments):
    """The exit status, standard output and standard error of a command."""
    with pytest.raises(SystemExit) as exit_:
        main([str(argument) for argument in arguments])
    return exit_.value.code or 0, *capsys.readouterr()


def sharing_programs(folder):
    """An environment in which a new process loads what earlier ones compiled."""
    return os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


@contextlib.contextmanager
def compilations():
    """Yield a list that collects the name of every program compiled, in any thread."""
    names = []

    class Collector(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("Finished XLA compilation of "):
                names.append(record.getMessage().split()[4])

    logger, handler = logging.getLogger("jax"), Collector()
    logger.addHandler(handler)
    jax.config.update("jax_log_compiles", True)
    try:
        yield names
    finally:
        jax.config.update("jax_log_compiles", False)
        logger.removeHandler(handler)
