"""`vtol-obsctl fly`."""

import argparse
import importlib.util
from pathlib import Path

from vtol_obsctl.cli.sim import add_config_argument, load_vehicle, number, progress_bar
from vtol_obsctl.errors import InputError
from vtol_obsctl.sim.scenarios import SCENARIOS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenario", type=str.lower, choices=SCENARIOS, default="default", metavar="NAME", help="as for sim"
    )
    add_config_argument(parser)
    parser.add_argument(
        "--seed", type=number(int, 0, 2**32 - 1), default=0, metavar="N", help="of noise, biases and gusts"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")


def run(args: argparse.Namespace) -> int:
    """Returns 1 for a flight that did not go to plan."""
    _, config = load_vehicle(args.config)
    if importlib.util.find_spec("rclpy") is None:
        raise InputError(
            "rclpy is not installed. Source ROS 2 Jazzy, or run `make fly` in a checkout, which sets it up. "
            "`vtol-obsctl sim` flies the same code without ROS."
        )
    from vtol_obsctl.nodes.lockstep_flight import fly

    code, summary = fly(
        config.updated({"ros.scenario": args.scenario, "ros.seed": args.seed}), args.out, progress_bar
    )
    print(summary)
    return code
