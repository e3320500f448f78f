import pytest

from mse.app.work.folder import CHOICES
from mse.app.work.workspace import Workspace


@pytest.fixture
def app(tmp_path, monkeypatch):
    """The app's workspace in an empty folder, with no server."""
    monkeypatch.chdir(tmp_path)
    CHOICES.parent.mkdir()
    workspace = Workspace()
    yield workspace
    workspace.close()
