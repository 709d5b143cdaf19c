"""`kappadns cycle`."""

from __future__ import annotations

import argparse
import json
import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappadns.cli import options
from kappadns.errors import InputError
from kappadns.process.progress import say, warn
from kappadns.process.stopping import EXIT_STOPPED

if TYPE_CHECKING:
    import lsa
    from kappadns.case import Case
    from kappadns.shooting.tracks.track import Track


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's parser.
    """
    options.add_case(parser)
    parser.add_argument(
        "--order", type=int, default=0, metavar="N", help="of the radial mode (default 0)"
    )
    parser.add_argument(
        "--kx",
        type=float,
        default=0.0,
        metavar="K",
        help="also test disturbances of this wavenumber",
    )
    parser.add_argument(
        "--vary",
        metavar="KEY=LO:HI:N",
        help="follow the cycle along a key, in steps of at most this spacing",
    )
    parser.add_argument(
        "--start",
        type=Path,
        metavar="DIR",
        help="begin the search from a saved cycle, of any grid or a nearby layer",
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of the text")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="save the results, and a case that runs on the cycle",
    )
    options.add_walltime(parser)


def main(args: argparse.Namespace) -> int:
    """Find one cycle, or follow a track.

    Parameters
    ----------
    args : argparse.Namespace
        The parsed command line.

    Returns
    -------
    int
        The exit status.

    Raises
    ------
    InputError
        If the options cannot be used.
    NoCycleError
        If no cycle is found.
    """
    from kappadns.parallel.communicators import world

    if args.vary and not args.out:
        raise InputError("--vary needs --out, a directory to keep the track in and resume from.")
    if args.walltime and not args.vary:
        raise InputError("Only a track can stop and resume, so give --walltime with --vary.")
    case = options.read_case(args, args.out if args.vary else None)
    return world().on_root(lambda: (_track if args.vary else _one)(case, args))


def _one(case: Case, args: argparse.Namespace) -> int:
    from kappadns.shooting import files
    from kappadns.shooting.api import cycle

    found = cycle(case, args.order, kx=args.kx, out=args.out, start=args.start)
    record = files.to_json(found)
    print(
        json.dumps(record, indent=1)
        if args.json
        else _cycle_text(record, args.kx, found.mode.layer),
        flush=True,
    )
    for warning in found.warnings:
        warn(warning)
    if args.out:
        from kappadns.figures import cycles, style

        style.save(cycles.cycle(found), args.out / files.FIGURE)
        style.save(cycles.eigenvectors(found), args.out / files.EIGENVECTORS)
        folder = shlex.quote(str(args.out))
        say(f"Wrote {args.out}. To run on the cycle: kappadns run {folder} --out ANOTHER_DIR")
    return 0


def _with_error(value: float, error: float | None, sign: str = "") -> str:
    from kappadns.shooting.display import with_error

    return with_error(value, error, sign).replace("±", "+-")


def _cycle_text(found: dict[str, Any], kx: float, layer: lsa.Layer) -> str:
    import lsa
    from kappadns.case.stars import KM
    from kappadns.report.blocks import ReportTable
    from kappadns.report.wording import as_text
    from kappadns.shooting.refinement import FOURIER_PARAMETERS

    errors = found["errors"]

    def number(name: str, sign: str = "") -> str:
        return _with_error(found[name], errors[name], sign)

    multipliers = [
        (
            one["name"],
            _with_error(one["growth_rate"], error["growth_rate"], "+"),
            _with_error(one["modulus"], error["modulus"]),
            _multiplier_text(one, error["real"]),
            "yes" if one["physical"] else "no",
        )
        for one, error in zip(found["multipliers"], errors["multipliers"], strict=True)
    ]
    curves, curve_errors = found["light_curve"], errors["light_curve"]
    km_s = 1.0
    swings = [
        f"Its period is {number('period')} and its frequency {number('frequency')}; "
        f"the linear mode's is {found['linear']['frequency']:.6f}.",
        f"momentum_z swings from {number('momentum_min', '+')} to {number('momentum_max', '+')}.",
    ]
    labels, rate = ["magnitude", f"-uz at z = {curves['velocity']['height']:.4f}"], "growth rate"
    if isinstance(layer, lsa.StellarEnvelope):
        km_s, rate = layer.units.speed / KM, "growth rate (1/day)"
        labels = ["bolometric magnitude", "radial velocity of the lid (km/s)"]
        low, high = (100 * found[name] / layer.radius for name in ("lid_min", "lid_max"))
        swings = [
            f"Its period is {number('period_days')} days; the linear mode's is "
            f"{math.tau / found['linear']['frequency']:.6f}.",
            f"From peak to peak, the lid's velocity swings by {number('velocity_range_km_s')} "
            f"km/s, and the light by {number('magnitude_range')} bolometric magnitudes.",
            f"The lid's radius swings from {low:+.2f} % to {high:+.2f} % of that at rest.",
        ]
    elif "lid_max" in found:
        swings += [f"The lid swings from {number('lid_min', '+')} to {number('lid_max', '+')}."]
        labels[1] = "-uz of the lid"

    def parameter(curve: str, name: str) -> str:
        unit, error = (
            km_s if (curve, name) == ("velocity", "amplitude") else 1,
            curve_errors[curve][name],
        )
        return _with_error(unit * curves[curve][name], error and unit * error)

    fourier = [
        (label, *(parameter(curve, name) for curve in curves))
        for label, name in zip(("A1", *FOURIER_PARAMETERS[1:]), FOURIER_PARAMETERS, strict=True)
    ]
    sections: dict[str, Any] = {
        f"The limit cycle of mode {found['order']}": [
            *swings,
            f"After {found['steps']} steps it returns to {found['residual']:.0e} of its amplitude.",
            "Each +- is an estimate of the error from the grid and the step.",
            *found["notes"],
        ],
        "Stability": [
            _verdict(found, kx),
            ReportTable(("disturbance", rate, "modulus", "multiplier", "physical"), multipliers),
        ],
        "Light and velocity curves": [ReportTable(("", *labels), fourier)],
    }
    return as_text(sections).lstrip()


def _multiplier_text(multiplier: dict[str, Any], error: float | None) -> str:
    text = f"{multiplier['real']:+.5f}"
    if multiplier["imag"]:
        text += f" ± {multiplier['imag']:.5f} i"
    return text if error is None else f"{text}, to {error:.1e}"


def _verdict(found: dict[str, Any], kx: float) -> str:
    tested = "radial disturbances" + (f", and to those of kx = {kx:g}" if kx else "")
    if "stability" in found["warning_kinds"]:
        seems = "stable" if found["stable"] else "unstable"
        return f"It seems {seems}, but this grid cannot tell: see the warning."
    growing = [one for one in found["multipliers"] if one["modulus"] >= 1]
    if not found["stable"]:
        names = dict.fromkeys(one["name"] for one in growing if one["physical"])
        return f"It is unstable, to {' and '.join(names)}."
    if growing:
        return f"It is stable to {tested}. What grows here belongs to the grid, not to the layer."
    return f"It is stable to {tested}."


def _track(case: Case, args: argparse.Namespace) -> int:
    from kappadns.shooting.api import check_wavenumber
    from kappadns.shooting.tracks import journal, track
    from kappadns.survey.plan import Plan, parse_axis

    if (axis := parse_axis(args.vary)).key == "kx":
        raise InputError("The cycle is radial, so it does not vary with kx. Give --kx one value.")
    if case.is_star:
        check_wavenumber(case, args.kx)
    plan = Plan(case, (axis,), args.order, args.kx)
    found = track.follow(plan, args.out, args.walltime, start=args.start)
    if found.stopped:
        for warning in (one for one in found.warnings if one.kind == "damaged_file"):
            warn(warning)
        say(f"Stopped early ({found.stopped}). Repeat the command to resume.")
        return EXIT_STOPPED

    from kappadns.figures import cycles, style

    png, _ = style.save(cycles.track(axis, found), args.out / journal.FIGURE)
    print(json.dumps(found.to_json(), indent=1) if args.json else _track_text(found), flush=True)
    for warning in found.warnings:
        warn(warning)
    say(f"Wrote {args.out / journal.TABLE} and {png}.")
    return 0


def _track_text(found: Track) -> str:
    lines = []
    for number, ends in enumerate(found.branches):
        values = [one["value"] for one in found.cycles if one["branch"] == number]
        count = f"{len(values)} cycles" if len(values) > 1 else "1 cycle"
        lines += [
            f"{count}, from {found.key} = {values[0]:.6g} to {values[-1]:.6g}.",
            f"  At {values[0]:.6g}: {ends['beginning']}",
            f"  At {values[-1]:.6g}: {ends['ending']}",
        ]
    sure = [one["stable"] for one in found.cycles if "stability" not in one["warning_kinds"]]
    lines.append(
        f"To the disturbances that were tested: {sum(sure)} stable, {len(sure) - sum(sure)} "
        f"unstable, {len(found.cycles) - len(sure)} in doubt."
    )
    for one in found.folds:
        lines.append(f"The branch folds back at {_with_error(one['value'], one['error'])}.")
    for one in found.changes:
        state = "stable" if one["stable"] else "unstable"
        lines.append(f"It becomes {state} at {_with_error(one['value'], one['error'])}.")
    for one in found.edges:
        place = "not near" if one["on_grid"] is None else f"at {one['on_grid']:.6g}"
        lines.append(
            f"By linear theory the strip has an edge at {one['value']:.6g}. This grid's is {place}."
        )
    return "\n".join([*lines, *found.notes])
