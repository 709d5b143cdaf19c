import matplotlib
import numpy as np
import pytest

import lsa
from kappadns.analysis import Fluxes
from kappadns.figures import convection, linear, style, survey
from kappadns.survey import Axis, Survey

AXES = (Axis("kx", 0, 2, 3), Axis("layer.flux", 1, 100, 3, log=True))


def test_saving_is_quiet_and_leaves_the_users_settings(tmp_path, caplog):
    before = dict(matplotlib.rcParams.copy())
    png, pdf = style.save(linear.eigenfunctions([lsa.mode(lsa.Layer())]), tmp_path / "t=1.5")
    assert {path.name for path in tmp_path.iterdir()} == {"t=1.5.png", "t=1.5.pdf"}
    assert png.read_bytes().startswith(b"\x89PNG") and pdf.read_bytes().startswith(b"%PDF")
    assert dict(matplotlib.rcParams.copy()) == before
    assert not [record for record in caplog.records if record.name.startswith("fontTools")]


def test_the_neutral_curve_lies_where_the_growth_rate_vanishes():
    growth = np.repeat([[-1.0], [1.0], [3.0]], 3, axis=1)
    axes = survey.survey(Survey(AXES, growth, growth, [], {}, None)).axes[0]
    assert axes.collections[-1].get_paths()[0].vertices[:, 0] == pytest.approx(0.5)
    assert axes.get_yscale() == "log" and "k_x" in axes.get_xlabel()


@pytest.mark.parametrize("value", [np.nan, -1.0, 0.0])
def test_a_map_without_a_neutral_curve_marks_its_failures(value):
    growth = np.full((3, 3), value)
    growth[0, 0] = np.nan
    figure = survey.survey(Survey(AXES, growth, growth, [], {(0, 1): "why"}, None))
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].texts] == ["failed"]


def test_a_weak_instability_has_shades_of_its_own():
    growth = np.repeat([[-1.0], [0.001], [0.02]], 3, axis=1)
    filled = survey.survey(Survey(AXES, growth, growth, [], {}, None)).axes[0].collections[0]
    assert (filled.levels > 0).sum() >= 4 and 0 in filled.levels


def test_a_nearly_constant_flux_has_a_plain_axis():
    z = np.linspace(0, 1, 9)
    figure = convection.fluxes(Fluxes((0, 1), 1.0, z, 1 - 1e-5 * z, *np.zeros((4, 9))))
    figure.draw_without_rendering()
    assert figure.axes[0].yaxis.get_offset_text().get_text() == ""
