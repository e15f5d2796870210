"""How a policy's ratio moves with the rates, estimated from sampled sequences.

The rates are the horizon times the softmax of logits. They act on the ratio in two ways: they
change the arrivals, and they change the tables that the policy is prepared with.

The score-function estimator gives the first part, and finite differences the second.
"""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from jaxmatch.common.segments import apportion
from jaxmatch.engine.arrivals.bits import Purpose
from jaxmatch.engine.arrivals.sampling import Arrivals
from jaxmatch.engine.online.policy import Policy, no_tables
from jaxmatch.guides.briefing import Briefing
from jaxmatch.guides.source import Source
from jaxmatch.instances.instance import Instance
from jaxmatch.policies.prepared import Prepared, prepare_tables
from jaxmatch.policies.priced import optimal

Logits = Float[np.ndarray, " types"]


@dataclasses.dataclass(frozen=True)
class Landscape:
    """A policy's ratio on one graph, as a function of the logits.

    Attributes:
        graph: The instance whose rates move.
        policy: The policy, which is prepared anew for every set of rates.
        batch: Sequences behind one estimate, and behind each f.
        nudge: How far each logit moves, each way, in a finite difference.
    """

    graph: Instance
    policy: Policy
    batch: int = 2048
    nudge: float = 0.5

    def instance(self, logits: Logits) -> Instance:
        """The graph under the rates of `logits`, made whole if the policy needs that."""
        horizon = self.graph.horizon
        rates = horizon * softmax(logits)
        if self.policy.needs_integral_rates:
            rates = apportion(rates, np.array([0, len(rates)]), np.array([horizon]))
        return self.graph.with_rates(rates, horizon)

    def ratio(self, logits: Logits, seed: int) -> float:
        """The ratio on one batch."""
        source = self._source(logits, seed)
        arrivals, best = self._solved(source)
        return float(self._earned(source, arrivals).sum() / best.sum()) if best.any() else 1.0

    def gradient(self, logits: Logits, seed: int, frozen: bool = False) -> Logits:
        """An estimate of the ratio's gradient, from one batch.

        If `frozen`, the change in the policy's tables is left out: biased, but far less noisy.
        """
        signs = np.random.default_rng([seed, Purpose.TRAINING]).choice([-1.0, 1.0], len(logits))
        ahead, behind = logits + self.nudge * signs, logits - self.nudge * signs
        if self.policy.needs_integral_rates:
            # Rounding makes the ratio a step function, so only differences can see a slope.
            return signs * (self.ratio(ahead, seed) - self.ratio(behind, seed)) / (2 * self.nudge)
        source = self._source(logits, seed)
        arrivals, best = self._solved(source)
        if not best.any():
            return np.zeros(len(logits))
        earned = self._earned(source, arrivals)
        # The score function: a sequence's log-probability moves with its count of each type,
        # less a constant, which drops out because the residuals sum to zero.
        residuals = earned - best * (earned.sum() / best.sum())
        types = np.asarray(arrivals.types)[: self.graph.horizon]
        total = np.bincount(types.ravel(), np.tile(residuals, len(types)), len(logits))
        # The best policy loses nothing, to first order, by being prepared on nearby rates.
        if not (frozen or self.policy.prepare is no_tables or self.policy.step is optimal.step):
            high, low = (self._earned(self._source(x, seed), arrivals) for x in (ahead, behind))
            total += signs * (high - low).sum() / (2 * self.nudge)
        return total / best.sum()

    def _source(self, logits: Logits, seed: int) -> Source:
        return Source(self.instance(logits), "iid", seed, self.batch)

    def _solved(self, source: Source) -> tuple[Arrivals, Float[np.ndarray, " batch"]]:
        """A batch of sequences, and the value of each optimum. A sum of units may pass 2⁶³."""
        device = jax.local_devices()[0]
        arrivals = source.sample(device, Purpose.TRAINING, 0, self.batch, self.batch)
        return arrivals, source.optima(device, arrivals).whole()[0].astype(float)

    def _earned(self, told: Source, arrivals: Arrivals) -> Float[np.ndarray, " batch"]:
        """What the policy earns on `arrivals`, once prepared on the rates of `told`."""
        tables = prepare_tables(self.policy, Briefing(told, self.batch))
        player = Prepared.of(self.policy, tables, told)
        return player.play(jax.local_devices()[0], arrivals, 0).earned.whole()[0].astype(float)
