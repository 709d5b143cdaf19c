from types import SimpleNamespace

import pytest

from kappadns.process import notebook, progress


def test_a_log_gets_plain_lines_with_the_time_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setenv("KAPPADNS_PROGRESS", "lines")
    with progress.Progress("t =", 50, done=10) as shown:
        for now[0], done in ((1, 10.1), (100, 20), (101, 20.1)):
            shown.update(done, "30 million point-steps/s")
    assert capsys.readouterr().err == "t = 20/50, 30 million point-steps/s, 0:05:00 left\n"


@pytest.fixture
def notebook_outputs(monkeypatch):
    """A stand-in for a kernel, and the HTML of each output that it has been given."""
    outputs = {}

    def publish(data, transient, update):
        assert update == (transient["display_id"] in outputs)
        outputs[transient["display_id"]] = data["text/html"]

    shell = SimpleNamespace(display_pub=SimpleNamespace(publish=publish))
    monkeypatch.setattr(notebook, "shell", lambda: shell)
    monkeypatch.delenv("KAPPADNS_PROGRESS", raising=False)
    return outputs.values()


def test_a_notebook_gets_one_bar_and_only_warnings_on_stderr(notebook_outputs, capsys):
    progress.say("Starting <a>")
    progress.warn("coarse")
    with progress.Progress("t =", 50) as shown:
        shown.update(20, "step 7")
    with progress.Progress("t =", 50, show=False) as hidden:
        hidden.update(20)
    note, bar = notebook_outputs
    assert "Starting &lt;a&gt;" in note and 'value="0.4000"' in bar and "t = 20/50, step 7" in bar
    assert capsys.readouterr().err == "kappadns: warning: coarse\n"


def test_work_that_fails_is_not_shown_as_done(notebook_outputs):
    with pytest.raises(ZeroDivisionError), progress.Activity("A cycle"):
        progress.working("shooting")
        assert "A cycle: shooting" in "".join(notebook_outputs)
        raise ZeroDivisionError
    progress.working("something else")
    (line,) = notebook_outputs
    assert "ended without a result" in line and 'value="0.0000"' in line


def test_an_activity_is_silent_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setenv("KAPPADNS_PROGRESS", "bar")
    with progress.Activity("A cycle"):
        progress.working("shooting")
    assert capsys.readouterr() == ("", "")
