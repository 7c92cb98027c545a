"""Completing a flight log: `metrics.json` and a self-contained `report.html`."""

import json
import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from vtol_obsctl.recordings.results import ERRORS, FlightLog
from vtol_obsctl.reporting import page
from vtol_obsctl.reporting.plots import figures, png

_DELAYS = {
    "stamp_delay": "Capture to stamp (sensors.pose.stamp_delay)",
    "imu_delay": "Motion to the IMU's stamp (sensors.imu_delay)",
    "dead_time": "Command to motor (vehicle.dead_time)",
}
_TITLES = {
    "tracking": "Tracking",
    "position": "Position estimate",
    "attitude": "Attitude estimate",
    "velocity": "Velocity estimate",
    "rate": "Body rate estimate",
    "gyro": "Body rate against the gyro",
}


def write_results(
    log: FlightLog,
    title: str,
    outcome: str = "completed",
    *,
    ok: bool = True,
    notes: Sequence[str] = (),
    drops: Mapping[tuple[str, str], int] | None = None,
    frames: Sequence[tuple[str, bytes]] = (),
    extra: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Put the log's files in place, with metrics and a report, and return the metrics.

    `drops` counts by input and reason. A frame is a caption and a PNG or JPEG. `extra` joins the metrics.
    """
    assert log.output is not None, "the log has no folder"
    log.close()
    dropped = sorted((name, reason, count) for (name, reason), count in (drops or {}).items() if count)
    metrics = _finite({"outcome": outcome, "ok": ok, **log.metrics(), **(extra or {})})
    metrics["drops"] = {f"{name}: {reason}": count for name, reason, count in dropped}
    metrics["states"] = [{"t": t, "state": mode, "reason": reason} for t, mode, reason in log.events]
    metrics["notes"] = list(notes)
    text = _page(log, title, metrics, dropped, frames)
    (log.output.staging / "report.html").write_text(text, encoding="utf-8", errors="replace")
    metrics["files"] = log.output.names()
    (log.output.staging / "metrics.json").write_text(json.dumps(metrics, indent=2) + "\n", encoding="ascii")
    log.output.publish()
    return metrics


def summary(metrics: Mapping[str, Any]) -> str:
    """The outcome and the errors, for a terminal."""
    lines = [f"{metrics['outcome']} ({metrics['duration_s']:.1f} s)"]
    lines += [f"  {title:<27}{rms:>13} RMS, at most {most}" for title, rms, most in _errors(metrics)]
    if touchdown := _touchdown(metrics):
        lines.append(f"  {'Touchdown':<27}{touchdown[0]:>13} {touchdown[1]}")
    return "\n".join(lines)


def _errors(metrics: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    def shown(key: str, unit: str) -> str:
        return f"{metrics[key]:.{2 if unit == 'deg' else 3}f} {unit.replace('_', '/')}"

    return [
        (_TITLES[name], shown(f"{name}_rms_{unit}", unit), shown(f"{name}_max_{unit}", unit))
        for name, unit in ERRORS.items()
        if f"{name}_rms_{unit}" in metrics
    ]


def _touchdown(metrics: Mapping[str, Any]) -> tuple[str, str] | None:
    speed, tilt = metrics.get("touchdown_speed_m_s"), metrics.get("touchdown_tilt_deg")
    return None if speed is None or tilt is None else (f"{speed:.2f} m/s", f"tilted {tilt:.1f} deg")


def _finite(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy."""
    if isinstance(value, Mapping):
        return {str(key): _finite(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _page(
    log: FlightLog,
    title: str,
    metrics: Mapping[str, Any],
    dropped: Sequence[tuple[str, str, int]],
    frames: Sequence[tuple[str, bytes]],
) -> str:
    extent = f"{metrics['duration_s']:.1f} s, {log.rows} estimates"
    if log.stride > 1:
        extent += f"; the plots show one in {log.stride}, and for errors the largest"
    cards = [(name, rms, f"RMS; peak {most.split()[0]}") for name, rms, most in _errors(metrics)]
    if touchdown := _touchdown(metrics):
        cards.append(("Touchdown", *touchdown))
    parts = [
        page.outcome(metrics["outcome"], metrics["ok"]),
        f"<small>&nbsp; {extent}</small>",
        page.cards(cards),
    ]
    if metrics["notes"]:
        items = "".join(f"<li>{escape(note)}</li>" for note in metrics["notes"])
        parts.append(page.section("Notes", f"<ul>{items}</ul>"))
    for heading, caption, figure in figures(log.series(), log.events, log.scored):
        parts.append(
            page.section(heading, f'<p class="caption">{caption}</p>{page.image(png(figure), heading)}')
        )
    if frames:
        shown = "".join(
            f'<figure>{page.image(image, caption)}<p class="caption">{escape(caption)}</p></figure>'
            for caption, image in frames
        )
        parts.append(page.section("Camera", f'<div class="frames">{shown}</div>'))
    if timing := metrics.get("timing_s"):
        delays = [(_DELAYS[name], f"{1e3 * value:.1f}") for name, value in timing.items()]
        parts.append(page.section("Timing, as learnt", page.table(("Delay", "ms"), delays)))
    if log.events:
        rows = [(f"{t:.2f}", mode, reason) for t, mode, reason in log.events]
        parts.append(page.section("Flight states", page.table(("Time, s", "State", "Reason"), rows)))
    if dropped:
        parts.append(page.section("Dropped input", page.table(("Input", "Reason", "Count"), dropped)))
    return page.document(title, parts)
