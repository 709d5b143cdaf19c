"""A movie of a run's pictures, as a GIF, which needs no encoder on the system."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from kappadns import analysis
from kappadns.errors import InputError
from kappadns.figures import convection, maps, style
from kappadns.figures.scales import PLANE, Scales
from kappadns.files.atomic import replacing
from kappadns.process.progress import warn
from kappadns.storage.damage import DamagedFileError

_MILLISECONDS_A_FRAME = 100
_FRAMES_FOR_SCALE = 8


def save(
    read: Callable[[int], analysis.Picture],
    indices: Sequence[int],
    path: Path,
    scales: Scales = PLANE,
) -> None:
    """Each picture is read once, and only a few are held. All frames share one colour scale.

    A picture whose file proves to be damaged is left out, with a warning.
    """
    sampled = indices[:: -1 - len(indices) // _FRAMES_FOR_SCALE]
    held = {index: _picture(read, index) for index in sampled}
    for_scale = [picture for picture in held.values() if picture]
    if not for_scale:
        raise InputError("No movie can be made: its files are damaged. Leave out --movie.")
    pictures = (held[index] if index in held else _picture(read, index) for index in indices)
    frames = _frames(filter(None, pictures), for_scale, scales)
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


def _picture(read: Callable[[int], analysis.Picture], index: int) -> analysis.Picture | None:
    try:
        return read(index)
    except DamagedFileError as error:
        warn(f"{error.path} {error.cause}, so the movie leaves it out.")
        return None


def _frames(
    pictures: Iterable[analysis.Picture], for_scale: Sequence[analysis.Picture], scales: Scales
) -> Iterator[Image.Image]:
    limits = np.percentile([convection.colour_limits(one, scales) for one in for_scale], 75, axis=0)
    figure = convection.picture(for_scale[0], limits.tolist(), scales)
    panels = [axes for axes in figure.axes if axes.images]
    tops = [float(one.z[-1]) for one in for_scale]
    if has_lid := any(top != 1 for top in tops):
        bottom = min(convection.shown_heights(one, scales)[0] for one in for_scale)
        for axes in panels[:2]:  # with room for the frames that were not sampled
            axes.set_ylim(bottom, max(tops) + max(np.ptp(tops) / 2, 0.01))
    canvas = FigureCanvasAgg(figure)

    def render() -> Image.Image:
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    # The colour bars put every colour in the first picture, and one palette does not flicker.
    palette = render().quantize(method=Image.Quantize.MAXCOVERAGE)
    figure.set_layout_engine("none")
    size = panels[0].xaxis.label.get_fontsize()
    for frame in pictures:
        for axes, values in zip(panels, convection.panels_of(frame, scales), strict=True):
            axes.images[0].set_data(maps.thinned(values))
        for axes in panels[:2] if has_lid else ():
            left, right, *_ = axes.images[0].get_extent()
            z = convection.shown_heights(frame, scales)
            axes.images[0].set_extent((left, right, z[0], z[-1]))
        panels[0].set_title(convection.time_label(frame, scales), loc="left", fontsize=size)
        yield render().quantize(palette=palette, dither=Image.Dither.NONE)
