"""The doubt that the other priors cast on a fit, each as far as it is likely (Bayesian model averaging)."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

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

    def doubt(self, prior: Process) -> float:
        """The L2 error that they add to that under this prior."""
        view, entries = self.view, self.view.data.shape[1]
        choices = [choice for found in self.choices for choice in found]
        costs = np.array([choice.cost for choice in choices])
        weights = np.exp((costs.min() - costs) / (2 * _TEMPER * math.sqrt(entries)))
        weights /= weights.sum()
        likely = [Choice(0.0, prior, 1.0), *itertools.compress(choices, weights > _UNLIKELY)]
        # Under each, the mean of the coefficients and the variance of all entries together.
        factors, noises = (
            np.array([own.prior.factor(view.basis) for own in likely]),
            np.array([[own.noise] for own in likely]),
        )
        left, s, right = np.linalg.svd(view.matrix @ factors, full_matrices=False)
        seen, shares = factors @ right.swapaxes(1, 2), 1 / (noises + s * s)
        variances = ((factors - seen @ right) ** 2).sum(axis=(1, 2)) + (
            (seen * seen).sum(axis=1) * noises * shares
        ).sum(axis=1)
        variances = (variances + [sum(own.prior.beyond(view.basis)) for own in likely]) * entries
        means = seen * (s * shares)[:, None] @ (left.swapaxes(1, 2) @ view.data)
        squares = variances - variances[0] + ((means - means[0]) ** 2).sum(axis=(1, 2))
        return math.sqrt(max(weights[weights > _UNLIKELY] @ squares[1:], 0))
