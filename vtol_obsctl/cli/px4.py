"""`vtol-obsctl px4`."""

import argparse
from pathlib import Path

import numpy as np

from vtol_obsctl.cli.sim import number
from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.px4.conventions import motor_numbers
from vtol_obsctl.px4.qgc_file import dump_params
from vtol_obsctl.px4.settings import wanted_parameters

_TITLE = "PX4's parameters for vtol_obsctl, from the vehicle's description."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Load it in QGroundControl: Parameters, Tools, Load from file. Then reboot PX4."
    parser.add_argument("file", metavar="FILE", help="the vehicle's parameter file")
    parser.add_argument("--out", required=True, type=Path, metavar="FILE", help="the .params file to write")
    parser.add_argument(
        "--system", type=number(int, 1, 250), default=1, metavar="ID", help="PX4's MAV_SYS_ID"
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(find_config(args.file))
    text = dump_params(wanted_parameters(config), args.system, _TITLE)
    if args.out.exists() and not args.out.read_bytes().startswith(f"# {_TITLE}".encode()):
        raise InputError(f"{args.out} exists, and this command did not write it: choose another name")
    args.out.write_text(text, encoding="ascii")
    vehicle = config.require_vehicle("PX4")
    places = np.reshape(vehicle.rotor_positions or (), (-1, 3)).tolist()
    print(f"Wrote {args.out}. With the propellers off, check that PX4's motors are these:")
    for motor, (x, y, _), direction in sorted(
        zip(motor_numbers(config), places, vehicle.rotor_directions or ())
    ):
        print(
            f"  Motor {motor}: {abs(x):.3f} m {'back' if x < 0 else 'forward'}, "
            f"{abs(y):.3f} m {'right' if y < 0 else 'left'}, {'' if direction > 0 else 'anti'}clockwise"
        )
    print("If they are wired otherwise, set px4.motor_numbers and write the file again: it would overturn.")
    if config.px4.thrust_curve is None:
        print("THR_MDL_FAC is left as it is, since px4.thrust_curve is not given.")
    return 0
