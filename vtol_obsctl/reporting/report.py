"""Completing a flight log: `metrics.json` and a self-contained `report.html`."""

import base64
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from vtol_obsctl.recordings.results import ERRORS, FlightLog
from vtol_obsctl.reporting.plots import figures, png

_TITLES = {
    "tracking": "Tracking",
    "position": "Position estimate",
    "attitude": "Attitude estimate",
    "velocity": "Velocity estimate",
    "rate": "Body rate estimate",
    "gyro": "Body rate against the gyro",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #f3f5f7; margin: 0 }
main { max-width: 980px; margin: 0 auto; padding: 24px 16px 48px }
h1 { font-size: 24px; margin: 0 0 8px; overflow-wrap: anywhere }
h2 { font-size: 17px; margin: 0 }
section, .card { background: white; border: 1px solid #e1e5ea; border-radius: 8px }
section { margin-top: 16px; padding: 16px 20px }
img { display: block; width: 100%; margin-top: 8px }
small, .caption { color: #616e7c; font-size: 13px; margin: 0 }
.outcome { border-radius: 4px; padding: 3px 10px; font-weight: 600; background: #dff5e8; color: #05603a }
.failed { background: #fde4e1; color: #a1180c }
.cards, .frames { display: flex; flex-wrap: wrap; gap: 10px; margin-top: 16px }
.card { flex: 1 1 120px; padding: 10px 12px }
.card b { display: block; font-size: 19px; white-space: nowrap }
figure { flex: 0 1 48%; margin: 0 }
table { border-collapse: collapse; width: 100%; margin-top: 8px; font-size: 14px }
th, td { text-align: left; padding: 4px 16px 4px 0; border-top: 1px solid #edf0f3; overflow-wrap: anywhere }
th { border: 0; color: #616e7c; font-weight: 500 }
ul { margin: 8px 0 0; padding-left: 20px }
"""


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
    page = _page(log, title, metrics, dropped, frames)
    (log.output.staging / "report.html").write_text(page, encoding="utf-8", errors="replace")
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
        f"<h1>{escape(title)}</h1>",
        f'<span class="outcome{"" if metrics["ok"] else " failed"}">{escape(metrics["outcome"])}</span>',
        f"<small>&nbsp; {extent}</small>",
        '<div class="cards">',
        *(f'<div class="card"><small>{a}</small><b>{b}</b><small>{c}</small></div>' for a, b, c in cards),
        "</div>",
    ]
    if metrics["notes"]:
        items = "".join(f"<li>{escape(note)}</li>" for note in metrics["notes"])
        parts.append(_section("Notes", f"<ul>{items}</ul>"))
    for heading, caption, figure in figures(log.series(), log.events, log.scored):
        parts.append(_section(heading, f'<p class="caption">{caption}</p>{_image(png(figure), heading)}'))
    if frames:
        shown = "".join(
            f'<figure>{_image(image, caption)}<p class="caption">{escape(caption)}</p></figure>'
            for caption, image in frames
        )
        parts.append(_section("Camera", f'<div class="frames">{shown}</div>'))
    if log.events:
        rows = [(f"{t:.2f}", mode, reason) for t, mode, reason in log.events]
        parts.append(_section("Flight states", _table(("Time, s", "State", "Reason"), rows)))
    if dropped:
        parts.append(_section("Dropped input", _table(("Input", "Reason", "Count"), dropped)))
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<main>\n"
        + "\n".join(parts)
        + "\n</main>\n</body>\n</html>\n"
    )


def _section(heading: str, body: str) -> str:
    return f"<section><h2>{heading}</h2>{body}</section>"


def _image(data: bytes, description: str) -> str:
    kind = "png" if data.startswith(b"\x89PNG") else "jpeg"
    return (
        f'<img alt="{escape(description)}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{name}</th>" for name in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><tr>{head}</tr>{body}</table>"
