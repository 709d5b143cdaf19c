"""The spans of a whole run for which it has no series, or no profiles."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from kappadns.analysis.reading import samples
from kappadns.analysis.reading.cached_run import TooLittleDataError, cached, window_of
from kappadns.analysis.time_series import gaps
from kappadns.storage.reader import Run
from lsa.arrays import Floats


class MissingOutput(NamedTuple):
    """The spans without each kind of output. There are none if it was never written at all."""

    series: tuple[gaps.Span, ...]
    profiles: tuple[gaps.Span, ...]


@cached
def missing_output(run: Run) -> MissingOutput:
    """The gaps between samples, and also those before the first and after the last."""
    series = profiles = np.zeros(0)
    with contextlib.suppress(TooLittleDataError):
        series = samples.series(run)["t"]
    with contextlib.suppress(TooLittleDataError):
        profiles = np.concatenate([batch["t"] for batch in samples.batches(run, "uz")])
    # A live or killed run has not written its latest output, and a failed one's may be NaN.
    summary = run.summary()
    end = summary["t"] if summary.get("status") in ("finished", "stopped") else 0.0
    output, window = run.case.output, window_of(run)
    ends = window.start or 0.0, min(end, window.stop)
    return MissingOutput(
        _spans(series, *ends, output.series), _spans(profiles, *ends, output.profiles)
    )


def _spans(t: Floats, start: float, end: float, present_interval: float) -> tuple[gaps.Span, ...]:
    if t.size < 2:
        return ()
    first, last, spans = float(t[0]), float(t[-1]), list(gaps.find(t))
    if first - start > gaps.GAP_RATIO * (t[1] - first):
        spans.insert(0, (start, first))
    if end - last > gaps.GAP_RATIO * max(float(np.median(np.diff(t[-9:]))), present_interval):
        spans.append((last, float(end)))
    return gaps.merged(spans)
