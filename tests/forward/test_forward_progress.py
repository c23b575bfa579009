"""The progress bars of the forward functions."""

import re
import threading

import numpy as np
import pytest

import mslinv
from mslinv._forward import mesh

PROBLEM = mslinv.Problem(np.cos)
X = np.linspace(0, np.pi, 30)
CALLS = {
    "eigenvalues": (PROBLEM, 500),
    "spectral_data": (PROBLEM, 500),
    "eigenfunctions": (PROBLEM, mslinv.spectral_data(PROBLEM, 500), X),
    "propagate": (PROBLEM, X),
    "weyl_matrix": (PROBLEM, X),
    "spectral_arrays": (X, np.zeros((2000, 30)), 10),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_bar_counts_the_jobs_and_only_on_request(name, monkeypatch, capsys):
    monkeypatch.setattr(mesh, "WORK_PER_CALL", 1)
    getattr(mslinv, name)(*CALLS[name])
    assert capsys.readouterr().err == ""
    getattr(mslinv, name)(*CALLS[name], progress=True)
    done, total = re.findall(rf"{name}: 100%.* (\d+)/(\d+) ", capsys.readouterr().err)[-1]
    assert int(done) == int(total) > 1


def test_an_error_ends_the_bar(capsys):
    with pytest.raises(mslinv.InputError):
        mslinv.eigenvalues(PROBLEM, -1, progress=True)
    assert not [thread for thread in threading.enumerate() if "draw" in thread.name]
    capsys.readouterr()
    mslinv.eigenvalues(PROBLEM, 10**4)
    assert capsys.readouterr().err == ""
