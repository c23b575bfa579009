"""The plot of data against what a result predicts for them."""

import inspect
from collections.abc import Callable
from typing import Any

from .._core.arrays import Array
from .._core.errors import InputError
from .._kinds import kind_of
from .._kinds.common.views import Comparison
from .._model.result import Reconstruction
from .axes import given_axes, label, new_axes


def _draw(left: Any, right: Any, view: Comparison, title: str) -> None:
    from matplotlib.ticker import MaxNLocator

    across, values, misfit = map(label, view.labels)
    left.plot(view.x, view.data, "o", markersize=3, label="data")
    left.plot(view.x, view.model, "k-", linewidth=0.8, label="model")
    left.set(xlabel=across, ylabel=values, yscale="log" if view.is_logarithmic else "linear")
    left.set_title(title, fontsize="medium")
    right.plot(view.x, view.misfit, "o", markersize=3)
    right.axhline(0, color="k", linewidth=0.8)
    right.set(xlabel=across, ylabel=misfit)
    is_listed = across == "index"
    if view.std is not None:
        right.fill_between(view.x, -view.std * is_listed, view.std, color="0.85", linewidth=0, label="stated std")
        right.legend(fontsize="small")
    for panel in (left, right) if is_listed else ():
        if isinstance(locator := panel.xaxis.get_major_locator(), MaxNLocator):  # the caller's axes may have another
            locator.set_params(integer=True)


def _made(result: Reconstruction, make: Callable[..., Any]) -> Any:
    """The data at the fitted values. Named Robin constants are among the result's parameters, but are no keywords."""
    signature = inspect.signature(make)
    takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in signature.parameters.values())
    values = {name: value for name, value in result.parameters.items() if takes_all or name in signature.parameters}
    try:
        signature.bind(**values)
    except TypeError as error:
        raise InputError(
            f"data is a function, but not of the result's parameters {list(result.parameters)}: {error}"
        ) from None
    return make(**values)


def plot_data(result: Reconstruction, data: Any, axes: Any) -> Array:
    data = _made(result, data) if callable(data) else data
    items = list(data) if isinstance(data, list | tuple) and data else [data]
    rows = [
        (view, f"data[{at}]: " * (len(items) > 1) + type(item).__name__)
        for at, item in enumerate(items)
        for view in kind_of(item).views(result, item)
    ]
    if axes is None:
        panels = new_axes(len(rows), 2, sharex=False, panel=(4.0, 2.4))
        panels.flat[0].figure.suptitle("Data and the fitted model")
    else:
        panels = given_axes(axes, (2 * len(rows),)).reshape(-1, 2)
    for (left, right), (view, title) in zip(panels, rows, strict=True):
        _draw(left, right, view, title)
    panels.flat[0].legend(fontsize="small")
    return panels
