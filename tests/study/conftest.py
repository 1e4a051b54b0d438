import pytest

from sionna_harq.study import work


@pytest.fixture
def ran(monkeypatch):
    """The tasks that this process runs."""
    seen, run = [], work.run_to_store
    monkeypatch.setattr(
        work, "run_to_store", lambda task, *more: seen.append(task) or run(task, *more)
    )
    return seen
