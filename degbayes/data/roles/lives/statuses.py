"""The column of a failure table that says which units failed, and which were still running."""

import numpy as np
import pandas as pd

from degbayes.data.readings import FAILURE, NO_EVENT, REPLACE, RETIRED, RUNNING
from degbayes.data.roles import contents
from degbayes.data.roles.lives import causes
from degbayes.data.tables import cells, placeholders, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_UNKNOWN = -1
_MEANINGS = {FAILURE: "a failure", RUNNING: "running", RETIRED: "retired", REPLACE: "a renewal"}
_CODES = frozenset(("-1", "0", "1", "2", "3"))


def _words(column: pd.Series) -> set[str]:
    """Some, if there are more than a status would have."""
    return {causes.word_of(cell) for cell in column.unique()[:200]}


def is_flags(column: pd.Series) -> bool:
    tokens = _words(column) - {""}
    return bool(tokens) and tokens <= _CODES | words.FLAGS


def _meaning(word: str, sense: str) -> int:
    if word in words.FLAGS:
        return _UNKNOWN if sense == "either" else FAILURE if (word in words.YES) != (sense == "running") else RUNNING
    if word in words.INEXACT:
        return FAILURE
    if word in words.OVERHAULS:
        return REPLACE
    return next((code for code, known in words.STATUSES.items() if word in known), _UNKNOWN if word else NO_EVENT)


def _meanings(table: Table, name: str, spelt: list[str]) -> tuple[list[int], bool]:
    """Of a column's distinct words, some of which depend on the others. Then whether any is a failure's cause."""
    if set(spelt) - {""} == {"t", "f"}:  # Beside T, F is false and not failed.
        spelt = ["false" if word == "f" else word for word in spelt]
    meant = {word: FAILURE if word in words.REPAIRS else _meaning(word, words.flag_sense(name)) for word in spelt}
    if FAILURE in meant.values() and RUNNING in meant.values():  # Alone, a replacement may be the failure itself.
        renewal = REPLACE if words.named("unit", table.cells) else _UNKNOWN
        meant |= dict.fromkeys(words.EVENTS[REPLACE] & set(spelt), renewal)
    unknown = [word for word, code in meant.items() if code == _UNKNOWN]
    if causes.holds_causes(table, name):
        named = [word for word in unknown if causes.may_be_cause(word) or word in ("unknown", "other")]
        meant |= {word: _UNKNOWN for word in meant if causes.are_letters(spelt) and word in ("c", "s")}
    else:
        # Any word is a cause only where others name the survivors, or where the header says that all have failed.
        heads_failures = words.bare(name) in words.FAILURE_HEADERS
        may_hold = words.flag_sense(name) == "failure" and (RUNNING in meant.values() or heads_failures)
        may_hold &= not set(spelt) & (words.FLAGS | words.REPAIRS)  # Beside a repair, it is other work.
        named = [word for word in unknown if may_hold and len(word) > 2 and causes.may_be_cause(word)]
    meant |= dict.fromkeys(named, FAILURE)
    return [meant[word] for word in spelt], bool(named)


def _codes(table: Table, name: str) -> pd.Series:
    at, distinct = pd.factorize(table.cells[name])
    meant = _meanings(table, name, list(map(causes.word_of, distinct)))[0]
    return pd.Series(np.array([*meant, NO_EVENT], dtype=np.int8)[at], table.cells.index)


def names_causes(table: Table, name: str) -> bool:
    return causes.holds_causes(table, name) or _meanings(table, name, list(_words(table.cells[name])))[1]


def repairs_among_failures(table: Table, name: str) -> pd.Series:
    """The rows that say "repair", if others say "failure"."""
    has_failures = FAILURE in (_meaning(word, words.flag_sense(name)) for word in _words(table.cells[name]))
    return causes.says(table, name, words.REPAIRS) & has_failures


def candidates(table: Table, spare: list[str], open_ended: pd.Series | None = None) -> list[str]:
    """The columns whose header says that they are a status, or else whose every cell does, but on open-ended rows."""

    def by_header(name: str) -> bool:
        column = table.cells[name]
        return bool(_words(column) - {""}) and (is_flags(column) or not contents.is_numeric(table, name))

    def by_cells(name: str) -> bool:
        column = table.cells[name]
        tokens = _words(column if open_ended is None else column[~open_ended])
        meant = {_meaning(word, "either") for word in tokens}
        sides = tokens <= {"left", "right", "l", "i", "c", "s"} and tokens & words.INEXACT
        return meant <= set(_MEANINGS) and not sides and (FAILURE in meant or any(len(word) > 2 for word in tokens))

    spare = [name for name in spare if not causes.holds_causes(table, name)]
    named = [name for name in spare if words.flag_sense(name) and by_header(name)]
    clear = [name for name in named if (_codes(table, name) != _UNKNOWN).all()]
    return clear or list(filter(by_cells, spare)) or named


def ends_lives(table: Table, name: str, unit: pd.Series | None) -> bool:
    """Whether a status reads as a failure table's, and not as a remark on each of a series of readings."""
    codes = _codes(table, name)
    if (codes == NO_EVENT).any():
        return False
    if None not in map(words.event_of, _words(table.cells[name])):  # Readings tell repairs from failures, too.
        codes = codes.mask(repairs_among_failures(table, name), _UNKNOWN)
    if unit is None:
        # One unit's readings would all be running, but perhaps for the last. Nobody calls those suspended.
        suspended = _words(table.cells[name]) & {"s", "c", "suspended", "censored"}
        return bool((suspended or (codes.iloc[:-1] != RUNNING).any()) and (codes != _UNKNOWN).any())
    return bool(codes[unit.duplicated(keep="last")].isin((FAILURE, REPLACE)).all())


def one_of(table: Table, options: list[str]) -> str:
    """Several will do if they agree."""
    for name in options:
        if is_flags(table.cells[name]) and words.flag_sense(name) != "either" and not words.is_plain_flag(name):
            raise _unsure(table, name)
    for other in options[1:]:
        if not (events(table, options[0]) == FAILURE).equals(events(table, other) == FAILURE):
            raise DegbayesError(
                f'{table.source}: columns "{options[0]}" and "{other}" disagree on which units failed. Say which is '
                'right with event = "…" under [data], or with --event.'
            )
    return max(options, key=lambda name: _codes(table, name).nunique())


def check_sense(table: Table, name: str, lives: pd.Series) -> None:
    """A header that may mean the opposite is believed only if the units that it leaves running lasted longer."""
    if is_flags(table.cells[name]) and words.may_be_turned(name):
        failed = events(table, name) == FAILURE
        if lives[failed].median() > lives[~failed].median():
            raise _unsure(table, name)


def refuse_unnamed(table: Table, spare: list[str]) -> None:
    """Where no status was found, a column that looks like one must not be passed over."""
    for name in spare:
        tokens = _words(table.cells[name])
        coded = is_flags(table.cells[name]) and 1 < len(tokens) < min(len(table.cells), 4)
        telling = any(
            _meaning(part, "either") in (RUNNING, RETIRED)
            for word in tokens
            for part in {word, *word.split()}
            if len(part) > 1
        )
        unfilled = tokens == {""} and words.flag_sense(name) and words.bare(name) != "event"
        if coded or telling or unfilled or (words.tokens_of(name) & words.FAILED and _has_gaps(table.cells[name])):
            raise _unsure(table, name)


def _has_gaps(column: pd.Series) -> bool:
    gaps = placeholders.undated(column) if cells.is_dated(column) else cells.blank(column)
    return bool(gaps.any() and not gaps.all())


def _unsure(table: Table, name: str) -> DegbayesError:
    marked = "running" if words.flag_sense(name) == "running" else "a failure"
    return DegbayesError(
        f'{table.source}: column "{name}" may say which units failed. If it does, and 1 or yes is {marked}, '
        f'set event = "{name}" under [data], or use --event. Otherwise add a column "event" that says '
        '"failure" or "running" on each row. If it holds readings, name it as the value.'
    )


def events(table: Table, name: str) -> pd.Series:
    """FAILURE, RUNNING, RETIRED or REPLACE for each row."""
    codes, column, sense = _codes(table, name), table.cells[name], words.flag_sense(name)
    if (wrong := codes == _UNKNOWN).any():
        word = causes.word_of(column[wrong].iloc[0])
        if sense == "either" and word in words.FLAGS:
            problem = 'which programs read both ways under that name. Rename the column "failed" or "censored".'
        elif word in _CODES:
            problem = 'but such codes read both ways. Use 0 or 1, or write each event as "failure" or "running".'
        else:
            problem = (
                'which is not an event here. Write "failure" or "repair", "running" or "end", "retired", "overhaul", '
                '"left" or "interval". Remove the row if it is other work.'
            )
            if _meaning(near := causes.nearest_event(word), sense) not in (_UNKNOWN, NO_EVENT) or near in words.REPAIRS:
                problem += f' Did you mean "{near}"?' * (near != word)
            elif causes.may_be_cause(word) and not causes.holds_causes(table, name):
                problem += f' If this column holds the causes of failures, set mode = "{name}" under [data].'
        raise table.fault(wrong, name, problem)
    if causes.holds_causes(table, name) and (none := column.astype(str).str.lower() == "none").any():
        raise table.fault(none, name, 'which may mean no failure, or no known cause. Write "running" or "unknown".')
    # Where only the failures are marked, the empty cells are probably the survivors.
    of_events = words.role_of(name) == ("event", 3) or causes.holds_causes(table, name)
    marked = (codes == FAILURE).any() and not (of_events and (codes == RUNNING).any())
    if marked and (empty := codes == NO_EVENT).any():
        raise table.fault(empty, name, 'while other rows say that they failed. Write "failure" or "running" there.')
    return codes.where(codes != NO_EVENT, FAILURE)


def legend(table: Table, name: str) -> str:
    """Such as "F is a failure, S is running". Words that explain themselves are not told."""
    column, told = table.cells[name].drop_duplicates(), {}
    plain, of_causes = ("failure", "failed", "running", "retired", *words.INEXACT), names_causes(table, name)
    for cell, code in zip(column, _codes(table, name)[column.index], strict=True):
        if code == NO_EVENT:
            told["an empty cell"] = FAILURE
        elif (word := causes.word_of(cell)) not in plain and not (code == FAILURE and of_causes):
            told[word if word in _CODES else str(cell)] = code
    return ", ".join(f"{cell} is {_MEANINGS[code]}" for cell, code in sorted(told.items(), key=lambda pair: pair[1]))
