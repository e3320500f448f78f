from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write files in the working folder. A slash with spaces round it ends a row."""
    monkeypatch.chdir(tmp_path)

    def call(files):
        for name, text in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return list(files)

    return call
