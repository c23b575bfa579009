"""The plots draw the right numbers on the right axes."""

import matplotlib
import numpy as np
import pytest
from support import reference

import mslinv

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_entries_of_Q(pyplot, tmp_path):
    problem, data = reference("complex2", 10)
    axes = mslinv.reconstruct(data).plot(problem)
    assert axes.shape == (2, 2)
    for line in axes[1, 0].lines:
        x = line.get_xdata()
        assert line.get_ydata() == pytest.approx(np.sin(x) * x / 3, abs=1e-6)
    axes[0, 0].figure.savefig(tmp_path / "q.png")


def test_given_axes(pyplot):
    result, panel = mslinv.reconstruct(reference("real3", 10)[1]), pyplot.subplots()[1]
    assert result.plot(axes=panel)[0, 0] is panel and len(panel.lines) == 6
    with pytest.raises(mslinv.InputError, match="axes must hold 1 or 9"):
        result.plot(axes=[panel, panel])


def test_asymptotics_and_xi(pyplot):
    problem, data = reference("real3")
    ends = [line.get_ydata()[-1] for line in mslinv.plot_eigenvalues(data).lines[::2]]
    assert ends == pytest.approx(mslinv.Asymptotics(problem).z, abs=0.01)
    equation, panel = mslinv.MainEquation(data), pyplot.subplots()[1]
    assert mslinv.plot_xi(equation, axes=panel) is panel
    assert (panel.lines[0].get_ydata() == equation.xi).all()
