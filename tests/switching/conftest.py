import math

import pytest

from picos_exit.switching.search import fast


@pytest.fixture(params=["plain", "compiled"])
def either_loop(request, monkeypatch):
    """Runs a test without the compiled loop, and with that loop in use from the first event."""
    compiled = request.param == "compiled"
    if compiled:
        pytest.importorskip("numba")
    monkeypatch.setattr(fast, "_SAMPLE", 1 if compiled else math.inf)
    monkeypatch.setattr(fast, "_WORTHWHILE", 0)
