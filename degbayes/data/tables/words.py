"""The usual words for columns and events, in lower case and without accents."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in words.split())


ROLES = {
    "installed": _set(
        "installed install installation commissioned commissioning in_service installiert einbau einbaudatum "
        "inbetriebnahme installe mise_en_service instalado instalacion instalacao installato "
        "installazione geinstalleerd"
    ),
    "time": _set(
        "time date age hours hour hrs days day weeks week months month years year cycles cycle km miles mileage t "
        "datetime timestamp zeit datum stunden betriebsstunden tage alter zyklen temps heures heure jours tiempo fecha "
        "horas hora dias edad ciclos tempo data ore giorni cicli tijd uren dagen tid dato timmar czas"
    ),
    "censored": _set("censored censor suspended zensiert censure censurado censurato"),
    "event": _set(
        "event action activity work ereignis aktion massnahme evenement intervention evento accion acao azione "
        "gebeurtenis handelse zdarzenie"
    ),
    "value": _set(
        "value wear level reading thickness degradation measurement measured depth length crack capacity drift y "
        "wert messwert verschleiss dicke wanddicke wandstarke valeur usure mesure epaisseur valor desgaste medida "
        "espesor espessura degradacion degradacao valore usura misura spessore degrado waarde slijtage dikte meting "
        "varde slitage wartosc zuzycie grubosc"
    ),
    "unit": _set(
        "unit id serial asset item specimen sample equipment machine component part tag pump name device "
        "einheit anlage gerat seriennummer probe pumpe bauteil unite equipement pompe unidad equipo muestra "
        "bomba unidade equipamento amostra unita campione pompa eenheid pomp enhet jednostka"
    ),
}
"""A name of several words takes the first role here that one of them has."""

_HINTS = {
    "time": _set("life lifetime duration yrs runtime ttf futime odometer minutes seconds kilometers kilometres"),
    "value": _set("loss corrosion erosion"),
}
"""Words that give a role only where no usual one does."""

_MACHINES = _set("system engine vehicle aircraft truck motor turbine")
"""They name a unit only when they stand alone."""

_FILLERS = _set(
    "no nr num number point stamp step wall operating running run service elapsed total test inspection failure "
    "fail to of at in is mm um pct size tread pad tool flank avg mean min max code flag indicator right left "
    "start end entry last ok lower upper count status state"
)
"""What else run-together names are made of."""

_NUMBER = _set("no nr number id")
NUMBERINGS = _NUMBER | _set("reading measurement measured value")
"""A column named only with these may number the readings, and not hold them."""

DATES = _set("date datum fecha data dato datetime timestamp")

EVENTS = (
    _set(
        "_ none no ok inspection inspected inspect reading measurement routine check inspektion messung mesure "
        "inspeccion inspecao ispezione inspectie"
    )
    | {""},
    _set(
        "repair repaired overhaul overhauled maintenance serviced reparatur repariert wartung reparation repare "
        "reparacion reparado reparo reparacao riparazione riparato reparatie naprawa"
    ),
    _set(
        "replace replaced replacement renewed renewal changed swapped austausch ersetzt getauscht ersatz remplacement "
        "remplace reemplazo reemplazado sustitucion cambio substituicao substituido troca sostituzione sostituito "
        "vervangen vervanging wymiana"
    ),
    _set(
        "failure failed fail breakdown broke broken ausfall ausgefallen defekt panne defaillance fallo falla averia "
        "falha guasto storing defect awaria"
    ),
    _set(
        "retired retire decommissioned scrapped stillgelegt ausgemustert reforme retirado baja desativado dismesso "
        "afgevoerd"
    ),
    _set("running censored suspended survived working laufend en_service funcionando in_funzione"),
)
"""By their codes."""

FAILED = EVENTS[3] | _set("failures dead death died event observed uncensored")
FAILURE_HEADERS = FAILED - {"event", "observed"}
"""The words by which a header says that its rows failed."""
YES, NO = _set("1 true yes y t ja oui si sim wahr vrai"), _set("0 false no n nein non nao falsch faux")
FLAGS = YES | NO
STATUSES = {
    3: FAILED - {"failures"} | _set("f exact complete"),
    4: EVENTS[4] | _set("preventive preventative planned scheduled preventive_replacement planned_replacement"),
    5: EVENTS[5]
    | _set(
        "s c right right_censored censor cens susp suspension survivor surviving alive operating operational active "
        "in_service ok pass passed runout run_out unfailed not_failed no_failure still_running zensiert censure "
        "in_operation in_use in_betrieb functioning ongoing online still_working still_in_service no_fault "
        "censurado end end_of_observation end_of_test end_of_record ende fin"
    ),
}
"""The cells of a failure table's status, by the codes of their events."""
OVERHAULS = _set(
    "overhaul overhauled major_overhaul rebuild rebuilt refurbished refurbishment reconditioned uberholung "
    "generaluberholung"
)
REPAIRS = EVENTS[1] - OVERHAULS - _set("maintenance serviced wartung")
"""In a log of failure times, an overhaul renews a unit, and a repair is a failure."""
NOT_CAUSES = _set(
    "removed removal lost unknown other sold pending stopped off on standby spare idle transferred moved withdrawn new "
    "calibration calibrated cleaned cleaning lubricated lubrication adjusted installed installation start started good "
    "fine intact healthy sound normal not pm upgrade upgraded maybe unsure open closed done dropped cancelled still "
    "change service servicing visit"
)
"""Words that are no event here, but that may well be said of a unit which has not failed."""
LEFT_CENSORED, INTERVAL_CENSORED = _set("left left_censored l"), _set("interval interval_censored i")
INEXACT = LEFT_CENSORED | INTERVAL_CENSORED

_STATUS_HEADERS = _set("status state fustat zustand etat estado stato")
_RUNNING_HEADERS = ROLES["censored"] | EVENTS[5] | _set("censoring suspension survivor alive active runout unfailed")
_SOUND = _set("ok pass passed operational")
_NEGATIONS = _set("no not non un never without zero free ohne kein nicht frei sans pas sin sem senza geen zonder")
_NEUTRAL = _set("is has was did still flag indicator ind code bool right in service or f s e d delta current final")
_LEGEND = re.compile(r"\b([01]) ?[=:] ?([^\W\d]+(?: [^\W\d]+)?)")

_COUNTS = _set(
    "count qty quantity freq frequency anzahl cantidad quantite quantidade aantal pcs pieces stuck stuckzahl"
)
_STARTS = _set("entry entered truncation truncated start tstart begin")
_BOUNDS = ROLES["time"] | _set("bound limit end endpoint point interval of at failure life lifetime")
_LIFE_WORDS = {
    "count": _COUNTS | _set("number num no n weights of in state group unit item part sample specimen"),
    "entry": ROLES["time"] | _STARTS | _set("at of late delayed left first seen observed from when"),
    "after": _BOUNDS
    | _set("lower left after from lb xl last previous known ok good inspected inspection seen check checked"),
    "upper": _BOUNDS | _set("upper right ub xr"),
}

MISSING = frozenset(
    ("", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", ".", "k.a.", "n.d.", "missing")
) | {"*"}
SUMMARIES = _set("total totals sum mean average count summe gesamt mittelwert moyenne media totale totaal")

MONTHS = (
    "jan ene gen", "feb fev", "mar maa mrt", "apr avr abr", "may mai mag mei maj", "jun juin giu", "jul juil lug",
    "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip


def bare(text: str) -> str:
    """The words of a name, without case, accents or a unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID)", " ", re.sub(r"[(\[].*[)\]]", "", text))
    plain = "".join(c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", " ", plain).strip()


_VOCABULARY = {word for known in (*ROLES.values(), *_HINTS.values(), _FILLERS) for word in known if len(word) > 1}


@lru_cache(maxsize=4096)
def _split(word: str) -> tuple[str, ...]:
    """The known words that wholly make up this one, without plurals. So "voltage" holds no age."""
    if word in _VOCABULARY:
        return (word,)
    for cut in range(min(len(word) - 1, 16), 1, -1):
        if word[:cut] in _VOCABULARY and (word[cut:] == "s" or _split(word[cut:])):
            return (word[:cut], *_split(word[cut:]))
    return ()


def event_of(word: str) -> int | None:
    return next((code for code, known in enumerate(EVENTS) if word in known), None)


def is_status(cell: str) -> bool:
    return any(bare(cell) in known for known in (FLAGS, *STATUSES.values()))


def parts(name: str) -> list[str]:
    """The words of a name, also where they are run together or numbered."""
    return [part for word in re.findall(r"[^\d ]+", bare(name[:200])) for part in _split(word) or [word]]


def tokens_of(name: str) -> set[str]:
    return set(parts(name))


def names_groups(name: str) -> bool:
    return bool(
        re.match(
            r"(subset|group|batch|lot)( id| no| name)?$|(.* )?(type|mode|cause)$|(type|mode|cause) of fail", bare(name)
        )
    )


def names_outcome(name: str) -> bool:
    """Such as "Failed" or "Suspension time". Numbers under it are counts or times of one kind of row."""
    tokens, outcomes = tokens_of(name), (FAILED | _RUNNING_HEADERS) - {"observed", "event", "running", "working"}
    return bool(tokens & outcomes) and tokens <= outcomes | {"right", "time", "total"}


def role_of(name: str) -> tuple[str, int]:
    """A column's role, and how sure its name is: 3 for the role's own word, 2 for a usual one, 1 for a part."""
    words = bare(name)
    if words in ROLES:
        return words, 3
    if whole := next((role for role, known in ROLES.items() if words in known), ""):
        return whole, 2
    if words in _MACHINES:
        return "unit", 1
    if "in service" in words and (DATES | {"since"}) & set(words.split()):
        return "installed", 2
    if words.startswith(("unit of", "units")) or words.endswith(" by") or names_groups(name):
        return "", 0
    tokens = {word for word in parts(name) if len(word) > 1 and word != "work"}
    if tokens <= NUMBERINGS and tokens & _NUMBER and tokens - _NUMBER:
        return "", 0
    return next(((role, 1) for known in (ROLES, _HINTS) for role in known if tokens & known[role]), ("", 0))


def role(name: str) -> str:
    """However unsure. Empty if the name suggests none."""
    return role_of(name)[0]


def named(wanted: str, names: Iterable[str], surely: bool = False) -> list[str]:
    """Those that suggest that role. They do so `surely` if the whole name is a word for it."""
    return [name for name in names if role(name) == wanted and (not surely or role_of(name)[1] > 1)]


def flag_sense(name: str) -> str:
    """What 1 or yes means under a header: "failure", "running" or "either". Empty if it names no status."""
    tokens, whole = tokens_of(name), bare(name)
    if role(name) == "time" or tokens & {"mode", "cause", "reason", "left", "interval"} or life_role(name):
        return ""
    if "cens" in tokens:
        return "either"
    sound = tokens & _SOUND and tokens <= _SOUND | _STATUS_HEADERS | _NEGATIONS | _NEUTRAL
    running = tokens & _RUNNING_HEADERS or sound or "in service" in whole
    if not (running or tokens & (FAILED | _STATUS_HEADERS) or whole in ("e", "d", "delta") or role(name) == "event"):
        return ""
    if legend := _LEGEND.search(name):
        return _legend_sense(legend[1] == "1", bare(legend[2]))
    if running and tokens & FAILED - {"event"}:
        return "either"
    return "running" if bool(running) != bool(_flag_words(name) & _NEGATIONS) else "failure"


def _legend_sense(one: bool, word: str) -> str:
    """Of a header that explains its codes, such as "Status (0 = failed)"."""
    if word not in STATUSES[3] | STATUSES[5]:
        return "either"
    return "failure" if one == (word in STATUSES[3]) else "running"


def _flag_words(name: str) -> set[str]:
    return tokens_of(re.sub(r"(?i)yes\W*no|no\W*yes", " ", name.replace("_", " ")))


def _unknown_flag_words(name: str) -> set[str]:
    known = FAILED | _RUNNING_HEADERS | _STATUS_HEADERS | _SOUND | _NEGATIONS | _NEUTRAL | ROLES["event"] | FLAGS
    return set() if _LEGEND.search(name) else _flag_words(name) - known - ROLES["unit"] - _MACHINES


def is_plain_flag(name: str) -> bool:
    """Whether no word of a header is likely to turn its `flag_sense` round, as that of "failure avoided" does."""
    unknown = _unknown_flag_words(name)
    # In "bearing failed", the unknown word is only what failed.
    last = parts(name)[-1:]
    subject = len(unknown) == 1 and bool(set(last) & (FAILED | _RUNNING_HEADERS) - {"event"})
    return not unknown or (subject and not re.search("(ed|less)$", unknown.pop()))


def may_be_turned(name: str) -> bool:
    """Before a noun, an unknown word may be what failed, as in "seal failure", or a verb, as in "avoid failure"."""
    return bool(_unknown_flag_words(name)) and not parts(name)[-1].endswith(("ed", "ing"))


def life_role(name: str) -> str:
    """Whether a column of a failure table may be a "count", an "entry" age, or a bound: "after" or "upper"."""
    tokens, whole = tokens_of(name), " ".join(parts(name))
    place = tokens & (ROLES["value"] | _set("front rear side wheel")) or (
        "right" in tokens and tokens & _RUNNING_HEADERS
    )
    if "left" in tokens and tokens & {"truncation", "truncated"}:
        return "entry"
    if (tokens & {"upper", "right"} and not place) or whole in ("ub", "xr"):
        return "upper"
    if (tokens & {"lower", "left"} and not place) or whole in ("after", "from", "lb", "xl"):
        return "after"
    if re.search(r"\b(last|previous|prior) (ok|good|inspect|seen|check|known|alive|working|visit)", whole):
        return "after"
    if re.search(r"\bfirst (seen|observed)|\bobserved from|\binitial age", whole):
        return "entry"
    if tokens & _STARTS and not tokens & {"since", "from", "number"}:
        return "entry"
    counts = tokens & _COUNTS or re.fullmatch(
        r"number|num|n|weights?|wt|(number|num|no|n) (of|in|at|unit|item|fail|censored|suspended|tested).*", whole
    )
    if re.search(r"\bno?\d|^no ?failure$", bare(name)):  # A gas such as N2, or a flag.
        return ""
    measured = re.search(r"[(\[](?!(units|pcs|items|n|-)[)\]])|hz", name.lower())
    return "count" if (counts or bare(name) == "units") and not measured and role(name) != "time" else ""


def is_plain_life_role(name: str) -> bool:
    """Whether a name says its `life_role` and nothing else, as "Qty" does and "Particle count" does not."""
    return tokens_of(name) <= _LIFE_WORDS[life_role(name)]
