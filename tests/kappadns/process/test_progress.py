from kappadns.process import progress


def test_a_log_gets_plain_lines_with_the_time_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    monkeypatch.setenv("KAPPADNS_PROGRESS", "lines")
    with progress.Progress("t =", 50, done=10) as shown:
        for now[0], done in ((1, 10.1), (100, 20), (101, 20.1)):
            shown.update(done, "30 million point-steps/s")
    assert capsys.readouterr().err == "t = 20/50, 30 million point-steps/s, 0:05:00 left\n"
