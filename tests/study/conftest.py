import pytest

from sionna_harq.jobs import tasks


@pytest.fixture
def ran(monkeypatch):
    """The tasks that this process runs."""
    seen, run = [], tasks.run
    monkeypatch.setattr(tasks, "run", lambda task, *more: seen.append(task) or run(task, *more))
    return seen
