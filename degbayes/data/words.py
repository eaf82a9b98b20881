"""The usual words for columns and events, in lower case and without accents."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in words.split())


ROLES = {
    "installed": _set(
        "installed install installation commissioned commissioning in_service installiert einbau einbaudatum "
        "inbetriebnahme installe mise_en_service instalado instalacion instalacao installato "
        "installazione geinstalleerd"
    ),
    "censored": _set("censored censor suspended zensiert censure censurado censurato"),
    "event": _set(
        "event action activity work ereignis aktion massnahme evenement intervention evento accion acao azione "
        "gebeurtenis handelse zdarzenie"
    ),
    "time": _set(
        "time date age hours hour hrs days day weeks week months month years year cycles cycle km miles mileage t "
        "datetime timestamp zeit datum stunden betriebsstunden tage alter zyklen temps heures heure jours tiempo fecha "
        "horas hora dias edad ciclos tempo data ore giorni cicli tijd uren dagen tid dato timmar czas"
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

MISSING = frozenset(
    ("", "n/a", "na", "n.a.", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?", ".", "k.a.", "n.d.", "missing")
)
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


def role_of(name: str) -> tuple[str, int]:
    """A column's role, and how sure its name is: 3 for the role's own word, 2 for a usual one, 1 for a part."""
    words = bare(name)
    if words in ROLES:
        return words, 3
    if whole := next((role for role, known in ROLES.items() if words in known), ""):
        return whole, 2
    if words.startswith(("unit of", "units")) or words.endswith((" type", " by")):
        return "", 0
    parts = {word for word in words.split() if len(word) > 1 and word != "work"}
    return next(((role, 1) for role, known in ROLES.items() if parts & known), ("", 0))
