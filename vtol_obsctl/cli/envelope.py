"""`vtol-obsctl envelope`."""

import argparse
import csv
import io
import math
import sys
from collections.abc import Mapping
from pathlib import Path

from vtol_obsctl.cli import sweep
from vtol_obsctl.cli.journal import Journal
from vtol_obsctl.cli.sim import add_config_argument, load_vehicle, number
from vtol_obsctl.errors import InputError
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.reporting.envelope_plot import Cells, describe, envelope_figure
from vtol_obsctl.reporting.plots import png
from vtol_obsctl.sim.trials import Condition, Score, Trial, conditions, fly_trial, trial_scenario

_TABLE, _PLOT = "envelope.csv", "envelope.png"
_MOST_VALUES, _MOST_CONDITIONS = 20, 64
_AXES = {  # default, bounds, meaning
    "rates": ((2.0, 5.0, 10.0, 30.0), (0.5, 2000.0), "camera rates, Hz"),
    "latencies": ((0.04, 0.1, 0.2, 0.4), (0.0, 1.0), "camera latencies, s"),
    "noise": ((1.0, 3.0, 10.0), (0.0, 100.0), "factors on the pose's noises"),
    "model-error": ((0.1, 0.2, 0.3), (-0.35, 1.0), "shares by which the true vehicle is heavier"),
    "wind": ((0.0, 4.0, 8.0), (0.0, 50.0), "wind speeds, m/s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_argument(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="give it again to resume")
    for name, (default, bounds, meaning) in _AXES.items():
        shown = " ".join(f"{value:g}" for value in default)
        parser.add_argument(
            f"--{name}",
            type=number(float, *bounds),
            nargs="+",
            metavar="X",
            help=f"{meaning} (default: {shown})",
        )
    parser.add_argument("--full", action="store_true", help="fly every mix of noise, model error and wind")
    parser.add_argument(
        "--seeds",
        type=number(int, 1, 1000),
        default=1,
        metavar="N",
        help="flights in a cell; the worst counts",
    )
    parser.add_argument(
        "--tolerance",
        type=number(float, 1e-3, 2.0),
        default=0.1,
        metavar="M",
        help="RMS error that holds (0.1)",
    )
    sweep.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    path, config = load_vehicle(args.config)
    trials = _trials(args, config)
    for trial in {trial.condition: trial for trial in trials}.values():
        try:
            trial_scenario(config, trial)
        except InputError as error:
            raise InputError(f"{path}: with {describe(trial.condition)}: {error}") from None

    journal = Journal(args.out, config, (_TABLE, _PLOT), Trial, Score)
    if journal.version == 1:
        print("This sweep began on ideal hardware, so it goes on with that.", file=sys.stderr)
        config = config.updated({"simulation.flaws.scale": 0.0})
    scores = sweep.fly_all(fly_trial, config, trials, journal, args)
    maps = _worst_of_seeds(scores)
    sweep.publish(args.out / _TABLE, _table(scores, args.tolerance).encode())
    sweep.publish(
        args.out / _PLOT, png(envelope_figure(maps, config.sensors.pose, args.tolerance, path.name), 100)
    )
    print(_summary(maps, args.tolerance))
    print(f"wrote {args.out / _PLOT}")
    return 0


def _trials(args: argparse.Namespace, config: Config) -> list[Trial]:
    axes = {name: getattr(args, name.replace("-", "_")) or axis[0] for name, axis in _AXES.items()}
    for name, values in axes.items():
        if len(values) > _MOST_VALUES:
            raise InputError(f"--{name} takes at most {_MOST_VALUES} values")
    pose = config.sensors.pose  # The described camera joins a default grid.
    rates = sorted(set(args.rates or (*axes["rates"], pose.rate)))
    latencies = sorted(set(args.latencies or (*axes["latencies"], pose.latency)))
    mixes = conditions(axes["noise"], axes["model-error"], axes["wind"], args.full)
    if len(mixes) > _MOST_CONDITIONS:
        raise InputError(
            f"{len(mixes)} mixes of noise, model error and wind are over the limit of {_MOST_CONDITIONS}"
        )
    if (count := len(mixes) * len(rates) * len(latencies) * args.seeds) > sweep.MOST_FLIGHTS:
        raise InputError(f"{count} flights are over the limit of {sweep.MOST_FLIGHTS}")
    return [
        Trial(rate, latency, *mix, seed)
        for seed in range(args.seeds)
        for mix in mixes
        for rate in rates
        for latency in latencies
    ]


def _worst_of_seeds(scores: Mapping[Trial, Score]) -> Mapping[Condition, Cells]:
    maps: dict[Condition, dict[tuple[float, float], float]] = {}
    for trial, score in scores.items():
        cells, cell = maps.setdefault(trial.condition, {}), (trial.rate, trial.latency)
        cells[cell] = max(cells.get(cell, 0.0), math.inf if score.rms is None else score.rms)
    return maps


def _table(scores: Mapping[Trial, Score], tolerance: float) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow((*Trial._fields, "tracking_rms_m", "tracking_max_m", "verdict", "outcome"))
    for trial, score in scores.items():
        verdict = "fails" if score.rms is None else "holds" if score.rms <= tolerance else "loose"
        writer.writerow((*trial, score.rms, score.largest, verdict, score.outcome))
    return text.getvalue()


def _summary(maps: Mapping[Condition, Cells], tolerance: float) -> str:
    """For each rate, the longest latency that holds along with every shorter one."""
    rates = sorted({rate for cells in maps.values() for rate, _ in cells})
    width = max(len(describe(condition)) for condition in maps)
    lines = [f"Longest latency that holds {tolerance:g} m RMS, in ms:"]
    lines.append(" " * width + "".join(f"{f'{rate:g} Hz':>9}" for rate in rates))
    for condition, cells in maps.items():
        longest = dict.fromkeys(rates, "none")
        failed = set()
        for (rate, latency), rms in sorted(cells.items()):
            if rms > tolerance:
                failed.add(rate)
            elif rate not in failed:
                longest[rate] = f"{1000 * latency:g}"
        lines.append(describe(condition).ljust(width) + "".join(f"{text:>9}" for text in longest.values()))
    return "\n".join(lines)
