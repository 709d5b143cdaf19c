"""`quenched` at two resolutions and with two seeds, each followed by a kick."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import kappadns
from kappadns import analysis

pytestmark = pytest.mark.convection
KICK = {"initial.noise": 0, "initial.mixture": [[0, 0.3]], "time.end": 30}


@pytest.fixture(scope="module")
def runs(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quenched")

    def pair(setting):
        (nx, nz), seed = setting
        grid, first = {"grid.nx": nx, "grid.nz": nz}, folder / f"{nx}-{seed}"
        kicked = folder / f"{nx}-{seed}-kicked"
        for out, keys in (
            (first, {"initial.seed": seed}),
            (kicked, KICK | {"initial.snapshot": first}),
        ):
            cli("run", "quenched", "--out", out, set=grid | keys, timeout=2400)
        return kappadns.open_run(first), kappadns.open_run(kicked)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(pair, itertools.product([(256, 128), (192, 96)], (0, 1))))


def test_convection_holds_the_unstable_mode_down_and_energy_is_kept(runs):
    for run, kicked in runs:
        modes = analysis.projection(run)
        assert modes.modes[0].growth_rate > 0.02 and modes.energy_fraction[0] < 2e-3
        assert analysis.pulsation(run).state == "stochastic"
        assert analysis.convecting_zone(run).relaxed
        assert max(analysis.budgets(one).energy_error for one in (run, kicked)) < 1e-3


def test_all_the_rates_agree_within_their_errors(runs):
    from scipy.stats import chi2

    found = [analysis.line_width(run, 50) for run, _ in runs]
    found += [analysis.ring_down(kicked) for _, kicked in runs]
    weight = sum(one.error**-2 for one in found)
    mean = sum(one.rate / one.error**2 for one in found) / weight
    print(*found, f"Mean {mean:.4f} +- {weight**-0.5:.4f}", sep="\n")
    assert mean < -4 / math.sqrt(weight)
    assert (
        chi2.sf(sum(((one.rate - mean) / one.error) ** 2 for one in found), len(found) - 1) > 1e-3
    )


def test_the_work_adds_up_to_the_rate(runs):
    for run in itertools.chain(*runs):
        work = analysis.mode_work(run)
        assert work.total.rate == pytest.approx(work.rate, abs=work.error)
