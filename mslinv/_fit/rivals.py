"""The doubt that the other priors cast on a fit, each as far as it is likely (Bayesian model averaging)."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.arrays import Array
from .evidence import Choice, View
from .priors import Process

#: The evidence is sharper than it should be, since no prior is quite right, and least of all for every entry alike. So
#: costs are divided by this, and by the root of the number of entries, before they weigh the priors.
_TEMPER = 2.0
#: A prior with less weight than this is left out.
_UNLIKELY = 1e-3


@dataclass(frozen=True, eq=False)
class Rivals:
    """The priors that were tried on a view, by shape. The best of either comes first."""

    view: View
    choices: list[list[Choice]]

    def _posterior(self, prior: Process, noise: float) -> tuple[Array, float]:
        """The mean of the coefficients, and the variance of all entries together."""
        view, factor = self.view, prior.factor(self.view.basis)
        left, s, right = np.linalg.svd(view.matrix @ factor, full_matrices=False)
        seen, variances = factor @ right.T, noise + s * s
        unseen = factor - seen @ right
        variance = np.vdot(unseen, unseen) + (seen * seen).sum(axis=0) @ (noise / variances)
        mean = seen * (s / variances) @ (left.T @ view.data)
        return mean, (variance + sum(prior.beyond(view.basis))) * view.data.shape[1]

    def doubt(self, prior: Process) -> float:
        """The L2 error that they add to that under this prior."""
        choices = [choice for found in self.choices for choice in found]
        costs = np.array([choice.cost for choice in choices])
        weights = np.exp((costs.min() - costs) / (2 * _TEMPER * math.sqrt(self.view.data.shape[1])))
        (own, own_variance), square = self._posterior(prior, 1.0), 0.0
        for choice, weight in zip(choices, weights / weights.sum(), strict=True):
            if weight > _UNLIKELY:
                mean, variance = self._posterior(choice.prior, choice.noise)
                square += weight * (variance + ((mean - own) ** 2).sum() - own_variance)
        return math.sqrt(max(square, 0))
