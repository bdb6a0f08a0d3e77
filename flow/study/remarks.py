"""What the console and the page say about how a study's figures came about."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from beamdsp.models.errors import counted
from beamdsp.study.columns import name_of, shown
from beamdsp.study.point import Point

_MOST_NAMED = 4
_MOSTLY, _HARDLY = 0.5, 0.1


def remarks(
    points: Sequence[Point], fields: Sequence[str], target: Mapping[str, Any] | None
) -> Iterator[str]:
    yield from _left_out(points, fields)
    yield from _resolution(points)
    if target and "check" in target:
        yield from _check(points[-1], target)


def _left_out(points: Sequence[Point], fields: Sequence[str]) -> Iterator[str]:
    sound = [point for point in points if "message" not in point]
    if lost := [point for point in points if point["status"] == "ok" and "message" in point]:
        yield f"No bound applies at {_places(lost)}."
        for message in [*dict.fromkeys(point["message"] for point in lost)][:_MOST_NAMED]:
            yield f"There, {message}."
    if refused := [point for point in points if point["status"] == "refused"]:
        yield f"Refused at {_places(refused[:1])}: {refused[0]['message']}."
    counts = {
        f: max((p["fields"].get(f, {}).get("below_min_level", 0) for p in sound), default=0)
        for f in fields
    }
    for count in sorted({*counts.values()} - {0}):
        names = ", ".join(field for field in fields if counts[field] == count)
        yield (
            f"Left out: up to {counted(count, 'result')} of {names}, outside the bound's "
            "conditions, such as min_level or assume."
        )


def _resolution(points: Sequence[Point]) -> Iterator[str]:
    shares = [point["noise_share"] for point in points if point.get("resolution") is not None]
    if shares and not any(shares):
        yield "The signal has no noise; set that in [stimulus] to see what a real input resolves."
    if shares and (shut := [p for p in points if "message" not in p and p["resolution"] is None]):
        yield f"No resolution at {_places(shut)}: a gate is shut, or there are too few results."


def _places(points: Sequence[Point]) -> str:
    form = "({})" if len(points[0]["settings"]) > 1 else "{}"
    names = ", ".join(form.format(name_of(point)) for point in points[:_MOST_NAMED])
    return names + f" and {len(points) - _MOST_NAMED} more" * (len(points) > _MOST_NAMED)


def _check(result: Point, target: Mapping[str, Any]) -> Iterator[str]:
    check, place = target["check"], ""
    for key in (key for key in ("levels", "positions") if target[key]):
        place += (
            f"{' and' if place else ', at'} {key} from {target[key][0]:g} to {target[key][1]:g}"
        )
    worst = [f"the loss is at most {shown(result, 'loss')}"] * (result["loss"] is not None)
    worst.append(f"the RMS error is at most {shown(result, 'unseen_rms_error')}")
    signals = f"{check['signals']} signals that the search did not see{place}"
    if check["of_a_file"]:
        signals = "the file's second half and on all of it, after a search on the first"
        if check["rounds"] > 1:
            signals = "each half of the file and on all of it, which the search needed too"
    yield f"Checked on {signals}: {', and '.join(worst)}."
    if count := check["signals_left_out"]:
        yield f"On {count} of them a field is outside the bound's conditions, and is not judged."
    if target["max_loss"] and target["met"]:
        if (result["arithmetic_share"] or 0) > _MOSTLY:
            yield "Arithmetic, not noise, limits the resolution; a finer output would improve it."
        elif (result["loss"] or 0) < target["max_loss"] * _HARDLY:
            yield "Little of that loss is used. To save more, state a narrower output or input."
    if names := ", ".join(check["without_averaging"]):
        yield f"Too slow for a record, and so measured as if no error averaged away: {names}."
    if check["unmeasured"]:
        kept = "--max-error" if target["max_error"] else "the bound of the design as given"
        names = ", ".join(check["unmeasured"])
        yield f"Too few results to measure, and so held to {kept}: {names}."
