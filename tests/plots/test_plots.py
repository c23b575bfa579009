"""The plots draw the right numbers on the right axes."""

import re
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from made_results import RESULTS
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


def band(panel):
    return panel.collections[0].get_paths()[0].vertices


def test_the_function_that_was_sought_and_its_band(pyplot):
    (panel,) = RESULTS["area"].plot(lambda x: 1 + x).flat
    (x, found), (_, true) = (line.get_data() for line in panel.lines)
    assert found == pytest.approx(np.where(x < 0.5, 0.75 + x, 3)) and true == pytest.approx(1 + x)
    assert set(band(panel)[band(panel)[:, 0] == 1, 1]) == {3 - 2 * 3 / 16, 3 + 2 * 3 / 16}
    assert band(RESULTS["matrix"].plot()[1, 0])[:, 1].max() == 2 + 2 * 13 / 64


def test_the_edges_of_a_tree(pyplot):
    result = RESULTS["tree"]
    axes = result.plot(result.problem)
    assert axes.shape == (1, 2) and axes[0, 1].get_title() == "edge 1: 0 $\\to$ b"
    assert [line.get_xydata()[-1].tolist() for line in axes[0, 1].lines] == [[2, pytest.approx(6)]] * 2


def test_data_against_the_model(pyplot):
    result = mslinv.Reconstruction(mslinv.Problem(2), 0.0, 0.0, "fit", parameters={"h": 0.0})
    n, rho = np.array([1, 2, 4]), np.array([0.5, 1.25 + 0.1j])
    data = [
        mslinv.SpectralData(n**2 + 2.25, 1.1 * 2 * n**2 / np.pi, indices=n - 1, std=0.2),
        mslinv.Spectrum((n - 0.5) ** 2 + 1.5, 1, "h", indices=n - 1),
        mslinv.Response(rho**2 + 2, -1.25 * rho / np.tan(np.pi * rho) + [1, 0]),
    ]
    misfits = [panel.lines[0].get_ydata() for panel in result.plot_data(data)[:, 1]]
    assert np.concatenate(misfits[:3]) == pytest.approx(np.repeat([0.25, 0.1, -0.5], 3))
    assert misfits[3][1] == pytest.approx(0.25)
    for wrong in (mslinv.Spectrum([1], interval=(0, 1)), mslinv.Spectrum([1], 1, "g"), "data.csv"):
        with pytest.raises(mslinv.InputError, match="data"):
            result.plot_data(wrong)


def test_data_on_a_logarithmic_index(pyplot):
    axes = pyplot.subplots(1, 2)[1]
    axes[1].set_xscale("log")
    RESULTS["density"].plot_data(mslinv.Spectrum([5, 20], interval=(0, 1), indices=[1, 2]), axes=axes)
    assert axes[1].get_xscale() == "log" and axes[1].lines[0].get_xdata().tolist() == [1, 2]


def test_labels_are_fit_for_latex(pyplot):
    problem = mslinv.Problem(np.cos)
    weights, lam = mslinv.spectral_data(problem, 8), np.arange(1, 5) + 1j
    result = mslinv.reconstruct(weights)
    responses = [mslinv.Response(at, mslinv.weyl_matrix(problem, at)) for at in (lam, -lam)]
    with matplotlib.rc_context({"text.usetex": True}):
        graph = mslinv.Graph([("a#1", "5% & λ", 1), ("5% & λ", "$x_", 2)]).plot()
        grids = [result.plot(), result.plot_data([weights, *responses]), RESULTS["tree"].plot()]
        for figure in (graph.figure, *(axes.flat[0].figure for axes in grids)):
            for text in figure.findobj(matplotlib.text.Text):
                assert text.get_text().isascii() and not re.search(r"(?<!\\)[#%&]", text.get_text())


def test_graph_data_against_the_model(pyplot):
    result = RESULTS["tree"]
    whole = mslinv.spectral_data(result.problem, 2)
    data = mslinv.GraphData(whole.graph, whole.eigenvalues, 1.5 * whole.weights[:, 1, 1], measured=["b"])
    assert result.plot_data(data)[1, 1].lines[0].get_ydata() == pytest.approx(0.5)


def test_weights_later_in_a_list_keep_their_own_ends(pyplot, tmp_path):
    n, length = np.arange(1, 9), {"interval": (0, 2)}
    robin = mslinv.spectral_data(mslinv.Problem(1, 1, 0.5, **length), 8)
    data = [mslinv.Spectrum((n * np.pi / 2) ** 2 + 1, **length), robin]
    mslinv.reconstruct(data).save(tmp_path / "result.mat")
    for panel in mslinv.load(tmp_path / "result.mat").plot_data(data)[:, 1]:
        assert panel.lines[0].get_ydata() == pytest.approx(0, abs=1e-7)


def misfits(axes):
    return [np.abs(panel.lines[0].get_ydata()).max() for panel in axes[:, 1]]


def test_data_with_an_added_term_or_a_termination(pyplot):
    result = mslinv.Reconstruction(mslinv.Problem(np.cos), 0.0, 0.0, "fit")
    lam = np.linspace(8, 1.5, 20) ** 2
    outgoing, loaded = (mslinv.weyl_matrix(result.problem, lam, termination=far) for far in ("outgoing", 1j * lam))
    data = [
        mslinv.Spectrum(mslinv.eigenvalues(mslinv.Problem(lambda x: np.cos(x) + x), 6), added=lambda x: x),
        mslinv.Response(lam, outgoing, termination="outgoing"),
        mslinv.Response(lam, outgoing.conj(), termination="outgoing"),
        mslinv.Response(lam, loaded, termination=1j * lam),
    ]
    assert misfits(result.plot_data(data)) == pytest.approx([0] * 4, abs=1e-9)


def test_a_graph_without_weights(pyplot):
    graph = RESULTS["tree"].problem
    axes = RESULTS["tree"].plot_data(mslinv.GraphData(graph, mslinv.eigenvalues(graph, 7)))
    assert misfits(axes) == pytest.approx([0], abs=1e-9)


def test_data_that_a_function_makes_from_the_parameters(pyplot):
    result = replace(RESULTS["area"], parameters={"h": 0.5, "length": 1.0})

    def make(length):
        return mslinv.Spectrum(mslinv.eigenvalues(result.problem, 5), 1, "h", interval=(0, length))

    assert misfits(result.plot_data(make)) == pytest.approx([0], abs=1e-9)
    with pytest.raises(mslinv.InputError, match="give the function that makes the data"):
        result.plot_data(make(1.1))
    with pytest.raises(mslinv.InputError, match="not of the result's parameters.*'gain'"):
        result.plot_data(lambda gain: None)
