"""`kappadns cycle`."""

from __future__ import annotations

import argparse
import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kappadns.cli import options
from kappadns.errors import InputError
from kappadns.process.progress import say, warn
from kappadns.process.stopping import EXIT_STOPPED

if TYPE_CHECKING:
    from kappadns.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    parser.add_argument("--json", action="store_true", help="print JSON in place of the text")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="save the results, and a case that runs on the cycle",
    )
    options.add_walltime(parser)


def main(args: argparse.Namespace) -> int:
    from kappadns.parallel.joining import world

    if args.vary and not args.out:
        raise InputError("--vary needs --out, a directory to keep the track in and resume from.")
    if args.walltime and not args.vary:
        raise InputError("Only a track can stop and resume, so give --walltime with --vary.")
    case = options.read_case(args)
    return world().on_root(lambda: (_track if args.vary else _one)(case, args))


def _one(case: Case, args: argparse.Namespace) -> int:
    from kappadns.shooting import files
    from kappadns.shooting.api import cycle

    found = cycle(case, args.order, kx=args.kx, out=args.out)
    record = files.record(found)
    print(json.dumps(record, indent=1) if args.json else _text(record, args.kx), flush=True)
    for warning in found.warnings:
        warn(warning)
    if args.out:
        from kappadns.figures import cycles, style

        style.save(cycles.cycle(found), args.out / files.FIGURE)
        folder = shlex.quote(str(args.out))
        say(f"Wrote {args.out}. To run on the cycle: kappadns run {folder} --out ANOTHER_DIR")
    return 0


def _text(found: dict[str, Any], kx: float) -> str:
    from kappadns.report.blocks import Table
    from kappadns.report.wording import as_text
    from kappadns.shooting.files import FOURIER

    tested = "radial disturbances" + f", and to those of kx = {kx:g}" * bool(kx)
    growing = [one["name"] for one in found["multipliers"] if one["modulus"] >= 1]
    multipliers = [
        (
            one["name"],
            f"{one['growth_rate']:+.5g}",
            f"{one['modulus']:.6f}",
            f"{one['real']:+.5f}" + f" ± {one['imag']:.5f} i" * bool(one["imag"]),
        )
        for one in found["multipliers"]
    ]
    names = {
        "magnitude": "magnitude",
        "velocity": f"-uz at z = {found['light_curve']['velocity']['height']:.3f}",
    }
    fourier = [
        (label, *(f"{found['light_curve'][name][n]:#.4g}" for n in FOURIER))
        for name, label in names.items()
    ]
    sections: dict[str, Any] = {
        f"The limit cycle of mode {found['order']}": [
            f"Its period is {found['period']:.6f} and its frequency {found['frequency']:.5f}; "
            f"the linear mode's is {found['linear']['frequency']:.5f}.",
            f"momentum_z swings from {found['momentum_min']:+.5g} to {found['momentum_max']:+.5g}.",
            f"After {found['steps']} steps it returns to {found['residual']:.0e} of its amplitude.",
        ],
        "Stability": [
            f"It is unstable, to {' and '.join(dict.fromkeys(growing))}."
            if growing
            else f"It is stable to {tested}.",
            Table(("disturbance", "growth rate", "modulus", "multiplier"), multipliers),
        ],
        "Light and velocity curves": [Table(("", "A1", *FOURIER[1:]), fourier)],
    }
    return as_text(sections).lstrip()


def _track(case: Case, args: argparse.Namespace) -> int:
    from kappadns.shooting import track
    from kappadns.survey.plan import Plan, parse_axis

    if (axis := parse_axis(args.vary)).key == "kx":
        raise InputError("The cycle is radial, so it does not vary with kx. Give --kx one value.")
    found = track.follow(Plan(case, (axis,), args.order, args.kx), args.out, args.walltime, False)
    if found.stopped:
        say(f"Stopped early ({found.stopped}). Repeat the command to resume.")
        return EXIT_STOPPED

    from kappadns.figures import cycles, style

    png, _ = style.save(cycles.track(axis, found), args.out / track.FIGURE)
    values, changes = [one["value"] for one in found.cycles], found.changes()
    if args.json:
        record = {
            "format_version": found.cycles[0]["format_version"],
            "key": axis.key,
            "cycles": found.cycles,
        }
        record |= {"folds": found.folds(), "ending": found.ending}
        print(
            json.dumps(
                record | {"changes": [{"value": v, "stable": s} for v, s in changes]}, indent=1
            )
        )
    else:
        print(
            f"{len(values)} cycles, from {axis.key} = {values[0]:.6g} to {values[-1]:.6g}. "
            f"{found.ending}"
        )
        print(
            f"{sum(one['stable'] for one in found.cycles)} of them are stable to the "
            "disturbances that were tested."
        )
        for value in found.folds():
            print(f"The branch folds back near {value:.5g}.")
        for value, stable in changes:
            print(f"It becomes {'stable' if stable else 'unstable'} near {value:.5g}.")
    if doubtful := [one for one in found.cycles if one["warnings"]]:
        warn(
            f"{len(doubtful)} cycles have warnings. At {doubtful[0]['value']:.6g}: "
            f"{doubtful[0]['warnings'][0]}"
        )
    say(f"Wrote {args.out / track.TABLE} and {png}.")
    return 0
