import pytest

from flexarray.cli.commands import main


@pytest.fixture
def flexarray(monkeypatch, capsys, tmp_path):
    """Run the command in an empty folder; give its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["flexarray", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return run
