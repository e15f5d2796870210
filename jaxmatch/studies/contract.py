"""What every policy must do, as a check that anyone can run."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxmatch.common.errors import InputError
from jaxmatch.engine.arrivals.bits import Purpose, root_key
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.player import Player, pads
from jaxmatch.engine.online.policy import Policy
from jaxmatch.engine.programs import play
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.instances.drawn import AnyInstance, require_instance
from jaxmatch.instances.instance import Instance
from jaxmatch.plans.choice import choose_policies, get_policy
from jaxmatch.policies.prepared import Prepared, blamed_on, prepare_tables
from jaxmatch.policies.registry import rule_of
from jaxmatch.runtime import backend
from jaxmatch.studies.nan_watch import NanWatch

SEED = 0
SEQUENCES = 60
SMALL_BATCH = 3
STAT_SAMPLES = 256
PLATFORMS = {"cuda": backend.Backend(is_cpu=False), "tpu": backend.Backend(False, is_tpu=True)}


def check_policy(policy: str | Policy, instance: AnyInstance | None = None) -> None:
    """Raise an `InputError` that says what is wrong, if `policy` breaks the contract.

    A policy must prepare the same tables under the same seed, pick only neighbours, give no NaN
    cost, price or score to a bin that it could pick, decide without later arrivals, decide alike at
    any batch size, and lower for `cuda` and `tpu`. One of your own that declares its `axes` must
    also decide as it does without them. No accelerator is needed. The checks run on a sample of
    sequences, so they are not a proof.

    Args:
        policy: A `Policy`, or a name.
        instance: Where to check it. The default is small listed instances with an isolated type
            and a rate of 0, and with fractional rates, capacities, durations and chances if the
            policy accepts them. A policy of your own also meets one with weights.

    Example:
        >>> import numpy as np
        >>> def step(tables, state, arrival):
        ...     return state, arrival.first_free()
        >>> def prepare(briefing):
        ...     return np.random.random()
        >>> policy = jm.Policy("mine", step, prepare=prepare)
        >>> try:
        ...     jm.check_policy(policy, jm.Instance.from_matrix([[1, 1], [1, 0]]))
        ... except jm.InputError as error:
        ...     print(error)
        Policy 'mine' prepares different tables under the same seed. Draw from briefing.rng().
    """
    policy = get_policy(policy)
    for case in _default_instances(policy) if instance is None else [instance]:
        require_instance(case)
        choose_policies(policy, case)
        trial = _Trial(policy, case)
        trial.check_preparation()
        for platform, settings in PLATFORMS.items():
            with backend.using(settings):
                trial.check_lowering(platform)
        with backend.using(backend.host()):  # A GPU would show the step some empty events too.
            trial.check_costs()
        bins = trial.decisions(trial.arrivals)
        trial.check_blindness(bins)
        trial.check_batching(bins)
        trial.check_padding(bins)


class _GuardedSource(Source):
    """A source that keeps the evaluated sequences from a policy's preparation."""

    def sample(self, device: Any, purpose: Purpose, *span: int, **named: int) -> Arrivals:
        if purpose == Purpose.ARRIVALS:
            raise InputError(
                "It sees the future: its prepare draws the sequences that it is evaluated on. "
                "Use briefing.statistics or briefing.rng()."
            )
        return super().sample(device, purpose, *span, **named)


class _Trial:
    """One policy, prepared on one instance, and the sequences to check it on."""

    def __init__(self, policy: Policy, instance: AnyInstance) -> None:
        source = _GuardedSource(instance, "iid", SEED)
        self.policy, self.is_built_in = policy, rule_of(policy) is not None
        self.device = jax.local_devices()[0]
        self.briefing = Briefing(source, STAT_SAMPLES)
        self.player = Prepared.of(policy, prepare_tables(policy, self.briefing), source)
        batch = Source.sample(source, self.device, Purpose.ARRIVALS, 0, SEQUENCES, SEQUENCES)
        self.arrivals: Arrivals = jax.device_get(batch)
        self.horizon = instance.horizon

    def decisions(self, arrivals: Arrivals, first: int = 0) -> Int[np.ndarray, "steps sequences"]:
        """The bins taken. The player refuses a pick that is not a neighbour."""
        return np.asarray(self.player.play(self.device, arrivals, first, True).bins)

    def check_preparation(self) -> None:
        once, again = map(
            jax.tree.leaves, (self.player.tables, prepare_tables(self.policy, self.briefing))
        )
        if len(once) != len(again) or not all(
            np.array_equal(*pair, equal_nan=True) for pair in zip(once, again, strict=True)
        ):
            raise self._broken(
                "prepares different tables under the same seed. Draw from briefing.rng()."
            )

    def check_lowering(self, platform: str) -> None:
        run, inputs = self._run, self._inputs(self.player.player.host)
        leaves, structure = jax.tree.flatten(inputs)
        flat = jax.jit(lambda *leaves: run(*jax.tree.unflatten(structure, leaves)).bins)
        # The policy's own errors come from tracing, and are not faults of lowering.
        with blamed_on(self.policy):
            flat.trace(*leaves)
        try:
            jax.export.export(flat, platforms=[platform])(*leaves)
        except (NotImplementedError, ValueError) as error:
            raise self._broken(
                f"does not lower for {platform}: {str(error).splitlines()[0]} "
                "Keep start and step in pure JAX, with no host callback or debug print."
            ) from error

    def check_costs(self) -> None:
        if self.is_built_in:  # The watch compiles one more program.
            return
        watch = NanWatch(self.policy.step)
        inputs = self._inputs(dataclasses.replace(self.player.player.host, step=watch))
        traced = jax.jit(self._run).trace(*inputs)
        if not watch.is_needed:
            return
        jax.block_until_ready(traced.lower().compile()(*inputs))
        jax.effects_barrier()
        if watch.found:
            method, noun, bin_ = watch.found[0]
            raise self._broken(
                f"gives {method} a NaN {noun} for bin {self.briefing.instance.bin_labels[bin_]!r}, "
                f"which could take the arrival, on {self.briefing.instance!r}. Look for 0/0, "
                "inf - inf or the log of a negative number, and set a value with jnp.where."
            )

    def check_blindness(self, bins: Int[np.ndarray, "steps sequences"]) -> None:
        """Give each sequence the ending of another, from a step of its own."""
        past = np.arange(len(bins))[:, None] < np.linspace(1, self.horizon - 1, SEQUENCES).round()

        def spliced(values: np.ndarray) -> np.ndarray:
            kept = past if values.ndim == 2 else past[:, None]
            return np.where(kept, values, np.roll(values, 1, axis=-1))

        changed = self.decisions(jax.tree.map(spliced, self.arrivals)) != bins
        if place := _first_place(changed & past):
            raise self._broken(
                f"sees the future: its pick {place} changed with later arrivals. "
                "Decide from the tables, the state and the arrival alone."
            )

    def check_batching(self, bins: Int[np.ndarray, "steps sequences"]) -> None:
        def from_batch(first: int) -> np.ndarray:
            batch = jax.tree.map(lambda x: x[..., first : first + SMALL_BATCH], self.arrivals)
            return self.decisions(batch, first)

        again = np.hstack([from_batch(first) for first in range(0, SEQUENCES, SMALL_BATCH)])
        if place := _first_place(again != bins):
            raise self._broken(
                f"depends on the batch size: its pick {place} differs between batches of "
                f"{SEQUENCES} and {SMALL_BATCH}. Draw from the key or arrival.key, and keep "
                "nothing outside the state."
            )

    def check_padding(self, bins: Int[np.ndarray, "steps sequences"]) -> None:
        if self.is_built_in or not pads(self.policy):
            return
        step: Any = self.policy.step
        exact = dataclasses.replace(self.policy, step=step.step)
        player = Prepared.of(exact, self.player.tables, self.player.source)
        picks = np.asarray(player.play(self.device, self.arrivals, 0, True).bins)
        if place := _first_place(picks != bins):
            raise self._broken(
                f"depends on the padding: its pick {place} differs without its axes. Padding adds "
                "zeros to the tables and full bins to the graph, so take lengths and means in "
                "prepare, or leave out axes."
            )

    def _inputs(self, player: Player) -> tuple[Any, ...]:
        sampler, graph, _ = self.player.source.problem.host
        return graph, player, self.arrivals, sampler.horizon, root_key(SEED, Purpose.POLICY)

    def _run(self, *inputs: Any) -> Any:
        return play.function(*inputs, 0, True, self.player.source.problem.host.sampler.has_gaps)

    def _broken(self, fault: str) -> InputError:
        return InputError(f"Policy {self.policy.name!r} {fault}")


def _first_place(flags: np.ndarray) -> str | None:
    places = np.argwhere(flags)
    return "at step {} of sequence {}".format(*places[0]) if len(places) else None


def _default_instances(policy: Policy) -> list[Instance]:
    # Each type has up to four neighbours in a fixed scatter. The first has none.
    edges = [(y, (y * y + k * (y % 3 + 1)) % 9) for y in range(1, 10) for k in range(y % 4 + 1)]
    plain = Instance.from_edges(edges, [1, 2, 1, 0, 1, 3, 1, 1, 2, 1], bins=10)
    varied = plain
    if not policy.needs_integral_rates:
        varied = varied.with_rates([0.5, 2.25, 0.1, 0, 1.4, 3, 0.75, 1.5, 2.5, 1])
    if policy.takes_capacities:
        varied = varied.with_capacities([2, 1, 0, 1, 3, 1, 1, 2, 1, 1])
    cases = [plain] if varied is plain else [plain, varied]
    if rule_of(policy) is None:
        # Some weights are equal, some are fractions, and some are 0.
        cases.append(varied.with_weights(np.arange(varied.edges) * 3 % 7 / 2))
    base = cases[-1]
    if "durations" in policy.models:
        cases.append(base.with_durations(1 + np.arange(base.types) % 4))
    if "chances" in policy.models:
        cases.append(base.with_chances((1 + np.arange(base.edges) % 4) / 4))
    return cases
