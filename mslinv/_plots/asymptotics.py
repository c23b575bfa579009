"""Plots of spectral data against their asymptotics."""

from typing import Any

import numpy as np

from .._core.data import SpectralData
from .._core.errors import InputError
from .._inverse.main_equation import MainEquation
from .._mappings.asymptotics import channels, estimate, is_robin, limits
from .axes import given_axes, new_axes


def plot_eigenvalues(data: SpectralData, *, axes: Any = None) -> Any:
    """Plot the eigenvalues against their asymptotics, by group. Needs Matplotlib.

    Each λ_nk is drawn as (λ_nk − (π ν / L)²) L / 2, where ν is the main part of √λ_nk L / π. That tends to z_k, whose
    estimate is drawn as a line.

    Parameters
    ----------
    data : SpectralData
        It is not checked for faults: a missing eigenvalue, say, shows as a break in the curves.
    axes : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(data, SpectralData):
        raise InputError(f"data must be a SpectralData, not {type(data).__name__}")
    data._require_regular()
    found, m = estimate(data), data.m
    rank, z = found.right.rank, channels(found.Theta, found.right, data._unit)[0]
    main = limits(data.indices[-1] // m + 1, m, rank, is_robin(data.T_left)).reshape(-1)[data.indices]
    shifts = (data.eigenvalues - main**2 * data._unit) * np.ptp(data.interval) / 2
    panel = (new_axes() if axes is None else given_axes(axes)).flat[0]
    for k in range(m):
        colour, marker, label = ("C0", "o", "range of $T$") if k < rank else ("C1", "s", r"range of $T^\perp$")
        own = data.indices % m == k
        n = data.indices[own] // m + 1
        panel.plot(n, shifts[own], marker, color=colour, markersize=4, label=label if k in (0, rank) else None)
        panel.axhline(
            z[k], color=colour, linewidth=0.8, linestyle="--", label="estimated $z_k$" if k == m - 1 else None
        )
    panel.set(
        xlabel="level $n$",
        ylabel=r"$(\lambda_{nk} - (\pi\nu_{nk}/L)^2)\,L/2$",
        title="Eigenvalues and their asymptotics",
    )
    panel.legend(fontsize="small")
    return panel


def plot_xi(source: MainEquation | SpectralData, *, axes: Any = None) -> Any:
    """Plot ξ_k, the distance of each collection G_k from the model's. Needs Matplotlib.

    Λ is finite if ξ_k falls faster than the line k^(−3/2) that is drawn with it.

    Parameters
    ----------
    source : MainEquation or SpectralData
        Data are compared with their default model.
    axes : matplotlib.axes.Axes, optional
        The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(source, MainEquation | SpectralData):
        raise InputError(f"source must be a MainEquation or SpectralData, not {type(source).__name__}")
    equation = source if isinstance(source, MainEquation) else MainEquation(source)
    xi, k = np.maximum(equation.xi, 1e-17), np.arange(1.0, len(equation.xi) + 1)
    panel = (new_axes() if axes is None else given_axes(axes)).flat[0]
    panel.loglog(k, xi, "o", markersize=4, label=r"$\xi_k$")
    panel.loglog(k, xi[:3].max() * k**-1.5, "k--", linewidth=0.8, label="$k^{-3/2}$")
    panel.set(
        xlabel="collection $k$",
        ylabel=r"$\xi_k$",
        title=rf"Distance from the model: $\Lambda$ = {equation.distance:.3g}",
    )
    panel.legend(fontsize="small")
    return panel
