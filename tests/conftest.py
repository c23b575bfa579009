import os

# The tests run in several processes, and threads of BLAS that wait for a busy core make them ten times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest  # noqa: E402

from mslinv import _kernels  # noqa: E402
from mslinv._cli import main  # noqa: E402


@pytest.fixture(params=_kernels.LEVELS)
def simd(request, monkeypatch):
    """Run the test once with each kernel level that this machine has."""
    monkeypatch.setattr(_kernels, "active", _kernels.load(request.param))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, expect an exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*argv, status=0):
        code = main([word for part in argv for word in (part.split() if isinstance(part, str) else part)])
        captured = capsys.readouterr()
        assert code == status, captured.err
        return captured

    return command
