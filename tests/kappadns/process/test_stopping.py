import signal

from kappadns.process.stopping import StopRequests


def test_a_signal_reaches_an_enclosing_job_and_handlers_are_restored(tmp_path):
    before = signal.getsignal(signal.SIGUSR1)
    with StopRequests(tmp_path) as outer:
        with StopRequests(tmp_path):
            signal.raise_signal(signal.SIGUSR1)
        assert outer.reason() == "SIGUSR1"
    assert signal.getsignal(signal.SIGUSR1) == before
