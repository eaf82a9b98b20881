"""What has happened since the last plan, in words. The terminal and the page share them."""

from degbayes.display import first_few, many
from degbayes.report.terminal import Lines, Object, say, table

_MOST_ROWS = 10


def _expected(count: float) -> str:
    return "under 0.01" if count < 0.01 else f"{count:.2g}" if count < 10 else f"{count:,.0f}"


def _wear(readings: Object) -> str:
    speed = readings["speed"]
    return f"{speed['mean']:.2f} times the wear expected (90%: {max(speed['low'], 0):.2f} to {speed['high']:.2f})"


def _failures(failures: Object) -> str:
    seen = {0: "No failure was", 1: "1 failure was"}.get(failures["seen"], f"{failures['seen']:,} failures were")
    return f"{seen} seen, against {_expected(failures['expected'])} expected."


def alarm(since: Object | None) -> str:
    if not (since and since["alarm"]):
        return ""
    readings, reasons = since["readings"], []
    if "wear" in since["beyond_chance"]:
        reasons.append(f"The new readings show {_wear(readings) if readings['speed'] else 'wear where none was due'}.")
    elif "scatter" in since["beyond_chance"]:
        reasons.append(f"Only {readings['coverage']:.0%} of the new readings lie inside their 90% intervals.")
    reasons += [_failures(since["failures"])] * ("failures" in since["beyond_chance"])
    return (
        f"Alarm: the fleet is not behaving as the plan of {since['date']} forecast. {' '.join(reasons)} Check the new "
        "records, and look for a cause. This plan averages them with the older ones, so if the change lasts, its risks "
        "are too low."
    )


def summary(since: Object, noun: str) -> str:
    readings, failures, sentences = since["readings"], since["failures"], []
    if count := readings["count"]:
        wear = f" show{'s' * (count == 1)} {_wear(readings)}, and" if readings["speed"] else " came, and"
        sentences.append(f"{many(count, 'new reading')}{wear} {readings['coverage']:.0%} fell in their 90% intervals.")
    if failures["seen"] or failures["expected"]:
        sentences.append(_failures(failures))
    if since["scored"] and not since["alarm"]:
        sentences.append(
            "Nothing has run ahead of the forecast by more than chance." if sentences else "No record is new."
        )
    sentences += ["The rule has changed."] * since["rule_changed"]
    if (extra := since["extra_share_if_kept"]) is not None:
        cost = f"would cost {extra:.1%} more" if extra >= 0.001 else "would cost no more"
        sentences.append(
            f"The old one {cost}" + ", so you may keep it by stating it under [policy]" * (extra < 0.02) + "."
        )
    changed = len(since["changes"])
    sentences.append(f"The action has changed for {many(changed, noun)}." if changed else "No action has changed.")
    if waiting := since["still_due"]:
        sentences.append(f"Work that was due then is still due on {many(len(waiting), noun)}: {first_few(waiting)}.")
    return " ".join(sentences)


def rows(since: Object) -> list[tuple[str, str, str]]:
    return [(change.get("asset", change["unit"]), change["change"], change["why"]) for change in since["changes"]]


def lines(since: Object, most: int = _MOST_ROWS) -> Lines:
    yield say(f"Since the plan of {since['date']}: {since['summary']}")
    if since["rule_changed"]:
        yield say(f"The rule was: {since['rule']}")
    if changes := rows(since):
        noun = "asset" if "asset" in since["changes"][0] else "unit"
        yield from table((noun, "action", "why"), changes[:most], (0, 1, 2))
    if len(changes) > most:
        yield f"  … and {len(changes) - most:,} more, which the report lists."
