"""A movie of a run's pictures, as a GIF, which needs no encoder on the system."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from kappadns import analysis
from kappadns.figures import convection, maps, style
from kappadns.files.atomic import replacing

_MILLISECONDS_A_FRAME = 100
_FRAMES_FOR_SCALE = 8


def save(read: Callable[[int], analysis.Picture], indices: Sequence[int], path: Path) -> None:
    """Pictures are read one at a time. All frames share one colour scale."""
    frames = _frames(read, indices)
    with style.applied(), replacing(path) as partial:
        next(frames).save(
            partial,
            "GIF",
            save_all=True,
            append_images=frames,
            duration=_MILLISECONDS_A_FRAME,
            loop=0,
            optimize=False,
        )


def _frames(
    read: Callable[[int], analysis.Picture], indices: Sequence[int]
) -> Iterator[Image.Image]:
    sampled = indices[:: -1 - len(indices) // _FRAMES_FOR_SCALE]
    limits = np.percentile([convection.colour_limits(read(index)) for index in sampled], 75, axis=0)
    figure = convection.picture(read(indices[-1]), limits.tolist())
    canvas = FigureCanvasAgg(figure)

    def render() -> Image.Image:
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    # The colour bars put every colour in the first picture, and one palette does not flicker.
    palette = render().quantize(method=Image.Quantize.MAXCOVERAGE)
    figure.set_layout_engine("none")
    panels = [axes for axes in figure.axes if axes.images]
    size = panels[0].xaxis.label.get_fontsize()
    for index in indices:
        frame = read(index)
        for axes, values in zip(panels, convection.panels_of(frame), strict=True):
            axes.images[0].set_data(maps.thinned(values))
        panels[0].set_title(convection.time_label(frame), loc="left", fontsize=size)
        yield render().quantize(palette=palette, dither=Image.Dither.NONE)
