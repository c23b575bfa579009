import pytest

from mslinv import _kernels


@pytest.fixture(params=_kernels.LEVELS)
def simd(request, monkeypatch):
    """Run the test once with each kernel level that this machine has."""
    monkeypatch.setattr(_kernels, "active", _kernels.load(request.param))
