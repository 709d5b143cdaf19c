"""`quenched` at two resolutions and with two seeds, each followed by a kick."""

import contextlib
import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import kappadns
from kappadns import analysis

pytestmark = pytest.mark.convection
KICK = {"initial.noise": 0, "initial.mixture": [[0, 0.4]], "time.end": 30}


@pytest.fixture(scope="module")
def runs(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quenched")

    def pair(setting):
        (nx, nz), seed = setting
        grid, first = {"grid.nx": nx, "grid.nz": nz}, folder / f"{nx}-{seed}"
        kicked = folder / f"{nx}-{seed}-kicked"
        for out, keys in (
            (first, {"initial.seed": seed, "time.end": 130}),
            (kicked, KICK | {"initial.snapshot": first}),
        ):
            cli("run", "quenched", "--out", out, set=grid | keys, timeout=2400)
        return kappadns.open_run(first), kappadns.open_run(kicked)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(pair, itertools.product([(256, 128), (208, 104)], (0, 1))))


def test_convection_holds_the_unstable_mode_down_and_energy_is_kept(runs):
    for run, kicked in runs:
        modes = analysis.projection(run)
        share = modes.share[modes.share_t > 60, 0].mean()
        assert modes.modes[0].growth_rate > 0.02 and share < 2e-3
        assert analysis.pulsation(run).state == "stochastic"
        assert analysis.convecting_zone(run).relaxed
        energy = max(analysis.budgets(one).energy_error for one in (run, kicked))
        print(f"{run.path.name}: the mode has {share:.1e} of the energy; energy error {energy:.1e}")
        assert energy < 1e-3


def test_all_the_rates_agree_within_their_errors(runs):
    from scipy.stats import chi2

    found = []
    for run, kicked in runs:
        for measure, *given in ((analysis.line_width, run, 30), (analysis.ring_down, kicked)):
            with contextlib.suppress(analysis.TooLittleDataError):  # by chance, now and then
                found.append(measure(*given))
    assert len(found) >= 6
    weight = sum(one.error**-2 for one in found)
    mean = sum(one.rate / one.error**2 for one in found) / weight
    print(*found, f"Mean {mean:.4f} +- {weight**-0.5:.4f}", sep="\n")
    assert mean < -4 / math.sqrt(weight)
    assert (
        chi2.sf(sum(((one.rate - mean) / one.error) ** 2 for one in found), len(found) - 1) > 1e-3
    )


def test_the_work_adds_up_to_the_rate(runs):
    found = []
    for run in itertools.chain(*runs):
        with contextlib.suppress(analysis.TooLittleDataError):
            found.append(analysis.mode_work(run))
    assert len(found) >= 6
    for work in found:
        assert work.total.rate == pytest.approx(work.rate, abs=work.error)
