"""The tutorial's notebooks run, and tables, figures and progress work in a real Jupyter kernel."""

import base64
import io
import re
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow
NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs/tutorial").glob("*.ipynb"))


def read(path):
    import nbformat

    nbformat.validate(notebook := nbformat.read(path, as_version=4))
    return notebook


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """execute(path or list of sources): the code cells, and every message that the kernel sent."""
    import nbclient
    import nbformat
    from jupyter_client.manager import AsyncKernelManager

    for name in ("KAPPADNS_PROGRESS", "MPLBACKEND"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    class ThisPython(AsyncKernelManager):
        """A user's own kernel named python3 may be of another environment."""

        def format_kernel_cmd(self, extra_arguments=None):
            launch = [sys.executable, "-m", "ipykernel_launcher", "-f", self.connection_file]
            return [*launch, *(extra_arguments or ())]

    def run(source):
        messages = []

        class Client(nbclient.NotebookClient):
            def process_message(self, message, *rest):
                messages.append(message)
                return super().process_message(message, *rest)

        if isinstance(source, Path):
            notebook = read(source)
        else:
            notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, source)])
        Client(
            notebook,
            timeout=900,
            kernel_manager_class=ThisPython,
            resources={"metadata": {"path": str(tmp_path)}},
        ).execute()
        return code_cells(notebook), messages

    return run


def shown(cells, kind):
    return [out.data[kind] for cell in cells for out in cell.outputs if kind in out.get("data", {})]


def printed(cells, stream):
    return "".join(out.text for cell in cells for out in cell.outputs if out.get("name") == stream)


def pixels(png):
    from PIL import Image

    return np.asarray(Image.open(io.BytesIO(base64.b64decode(png))).convert("L"))


def check_the_layer(cells):
    """The numbers on which its prose rests."""
    text = printed(cells, "stdout")

    def number(label):
        return float(re.search(rf"{label} +([\d.]+\d)", text)[1])

    assert (number("t_bump from"), number(" to")) == pytest.approx((1.82, 2.34), abs=0.01)
    assert number("simulation:") == pytest.approx(number("linear theory:"), abs=2e-6)
    assert 1 / number("linear theory:") == pytest.approx(49, abs=0.5)
    assert number("mode 2 ends with") > 5 * number("mode 1 ends with")
    shortfall = 1 - number("momentum, simulation:") / number("momentum, shooting:")
    assert shortfall == pytest.approx(0.005, abs=0.002)
    assert "It is stable to radial disturbances." in "".join(shown(cells, "text/html"))


def check_the_star(cells):
    text = printed(cells, "stdout")
    simulated, linear, period, velocity, light = map(float, re.findall(r": +([\d.]+)", text))
    assert simulated == pytest.approx(linear, rel=3e-3)
    assert (period, velocity, light) == pytest.approx((0.7463, 52.8, 0.67), rel=0.02)
    assert "It is stable to radial disturbances." in "".join(shown(cells, "text/html"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
@pytest.mark.parametrize("outputs", ["fresh", "stored"])
def test_a_notebook_shows_tables_and_figures_and_no_warning(path, outputs, execute):
    """The site shows the stored outputs, which `jupyter execute --inplace NOTEBOOK` renews."""
    cells = execute(path)[0] if outputs == "fresh" else code_cells(read(path))
    assert not printed(cells, "stderr")
    pages = shown(cells, "text/html")
    assert sum("<table" in page for page in pages) >= 3
    assert not [page for page in pages if "Warning." in page]
    for cell in cells:
        calls = re.findall(r"kappadns\.plot\(|plt\.subplots\(", cell.source)
        assert len(shown([cell], "image/png")) == len(calls), cell.source
    images = shown(cells, "image/png")
    assert len(images) >= 3 and all(pixels(png).std() > 10 for png in images)
    {"layer": check_the_layer, "star": check_the_star}[path.stem](cells)


def test_a_figure_is_shown_once_with_or_without_pyplot(execute):
    draw = "kappadns.plot(kappadns.load_case(), 'conductivity')"
    sources = {
        f"import kappadns; {draw}": 1,
        f"figure = {draw}": 0,
        "import matplotlib.pyplot as plt; plt.plot([1, 2]);": 1,
        draw: 1,
        f"display({draw}); plt.show()": 1,
    }
    cells, _ = execute(list(sources))
    assert [len(shown([cell], "image/png")) for cell in cells] == list(sources.values())


def test_long_work_redraws_one_line_without_widgets(execute):
    sources = [
        "import sys; sys.modules['ipywidgets'] = None\n"
        "import concurrent.futures, multiprocessing, kappadns, kappadns.cli\n"
        "case = kappadns.load_case('cepheid', {'grid.nx': 1, 'time.end': 60})\n"
        "kappadns.Simulation(case);",
        "kappadns.run(case, 'run');",
        "kappadns.cycle(case.replace({'grid.nz': 101}));",
        "kappadns.cli.main('survey cepheid --vary layer.gravity=6:7:9 --out survey'.split());",
        "kappadns.run(case.replace({'time.end': 1}), 'quiet', quiet=True);",
        "fork = multiprocessing.get_context('fork')\n"
        "with concurrent.futures.ProcessPoolExecutor(1, fork) as pool:\n"
        "    pool.submit(kappadns.run, case.replace({'time.end': 1}), 'forked').result()",
    ]
    (_, *cells, quiet, forked), messages = execute(sources)
    endings = ("t = 60/60, step", "mode 0: done, after", "points 9/9")
    for cell, ending in zip(cells, endings, strict=True):
        (bar,) = (page for page in shown([cell], "text/html") if "<progress" in page)
        assert 'value="1.0000"' in bar and ending in bar and "left" not in bar
    assert not printed(cells, "stderr") and not quiet.outputs
    assert not shown([forked], "text/html") and "Starting" in printed([forked], "stderr")
    updates = [
        message["content"]["data"]["text/plain"]
        for message in messages
        if message["msg_type"] == "update_display_data"
    ]
    assert any(re.fullmatch(r"t = [\d.]+/60, step .* left", text) for text in updates)
    assert any("shooting for the orbit" in text for text in updates)
    assert any("stability and errors" in text for text in updates)
