"""What a header is likely to mean, from its words alone."""

import re
from collections.abc import Collection, Sequence

from chemkin_pymc.study.keys.units import temperature_unit, time_unit
from chemkin_pymc.study.tables.layout.headers import (
    REPLICATE_WORDS,
    RUN_WORDS,
    SPREAD_WORDS,
    TEMPERATURE_WORDS,
    folded,
    split_unit,
)
from chemkin_pymc.study.tables.values.quantities import is_unit

_TIME = re.compile(r"time|zeit|temps|tiempo|elapsed|^(?:duration|age|tau|dat|pull)$")
_OTHER_TIME = re.compile(r"^r\.?t\.?$|^ret|start|end$|feed|add|dos|ramp|delay|inj|acq|stamp|date|unit|half")
_RUN = re.compile(rf"({RUN_WORDS})(?:id|no\.?|nr\.?|num|number|name|#)?")
_MEASURED = re.compile(r"c|conc\.?|concentration|amount|area|assay|content|level|pct|percent|remaining|meas\w*|obs\w*")
_CHARGED = re.compile(r"0|init\.?|initial|start(?:ing)?|charged?|load(?:ing)?|inlet|in|eq\.?|equiv\.?|equivalents?")
_TAG = re.compile(rf"\d+|(?:{REPLICATE_WORDS}|{RUN_WORDS})\d*")
_BOOKKEEPING = re.compile(
    rf"\b(?:{REPLICATE_WORDS}|{SPREAD_WORDS}|vial|well|position|index|order|row|id|no|nr|n|rr?t|lo[dq]|limit|date"
    r"|analyst|operator|comment|remark|note|flag|units?|total|sum)s?\b|\(column \d+\)$",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"cat|load|conc|equiv|\beq\b|mol|pressure|enzyme|ligand", re.IGNORECASE)
_EXCESS = ("h2o", "water", "solvent")


def words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+\.?", text)


def time_headers(texts: Sequence[str]) -> list[str]:
    """Names under which the times may be found, the likeliest first."""
    ranked = []
    for text in texts:
        bare, unit = split_unit(text)
        key = folded(bare)
        signs = (key == "time", bare == "t", bool(_TIME.search(key)), bool(time_unit(unit) or time_unit(text)))
        if any(signs) and not _OTHER_TIME.search(key):
            # Without its unit, a header also matches the sheets that state another.
            ranked.append((signs, ["time" if key == "time" else bare, text]))
    ranked.sort(key=lambda each: each[0], reverse=True)
    return list(dict.fromkeys([*(name for _, names in ranked for name in names), "time"]))


def temperature_header(texts: Sequence[str]) -> str | None:
    split = {text: split_unit(text) for text in texts}
    named = [text for text, (bare, _) in split.items() if re.fullmatch(TEMPERATURE_WORDS, folded(bare))]
    named += [text for text, (bare, unit) in split.items() if bare == "T" and not time_unit(unit)]
    named += [text for text, (_, unit) in split.items() if temperature_unit(unit) and len(unit) > 1]
    return next(iter(named), None)


def run_headers(texts: Sequence[str]) -> list[str]:
    matches = [(match[1], text) for text in texts if (match := _RUN.fullmatch(folded(text)))]
    return [text for _, text in sorted(matches, key=lambda each: RUN_WORDS.split("|").index(each[0]))]


def is_volume(text: str) -> bool:
    return re.fullmatch(r"(?:reaction|reactor|total)?vol(?:\.|ume)?|v", folded(split_unit(text)[0])) is not None


def is_bookkeeping(text: str) -> bool:
    return _BOOKKEEPING.search(text.replace("_", " ")) is not None


def is_an_amount(text: str) -> bool:
    """Of something that a rate is likelier to follow as a power than as an exponential."""
    return _AMOUNT.search(text.replace("_", " ")) is not None or split_unit(text)[1] in ("M", "mM", "bar")


def is_in_excess(species: str) -> bool:
    return folded(species) in _EXCESS


def is_in_equivalents(text: str) -> bool:
    return any(re.fullmatch(r"eq\.?|equiv\.?|equivalents?", word.casefold()) for word in words(text))


def is_in_mole_percent(text: str) -> bool:
    return re.search(r"(?i)mol[ _]?(?:%|pct|percent)", text) is not None


def mention(text: str, species: Collection[str]) -> tuple[str, str] | None:
    """The species that a header names, and as what: "charge", "yield", "conversion", "amount" or "replicate"."""
    bare, unit = split_unit(text)
    plain = (bare if is_unit(unit) and not is_in_equivalents(unit) else text).replace("\u2080", "0")
    # "A" and "a" may be two species, so a name in its own letter case comes first.
    for flags in (re.NOFLAG, re.IGNORECASE):
        for name in sorted(species, key=len, reverse=True):
            spelling = r"[\s_-]?".join(map(re.escape, re.split(r"[\s_]+", name)))
            pattern = rf"(?:(?<![^\W_])|(?<=^[cC])(?=[A-Z])){spelling}(?:(?![^\W_])|(?=0\b|0_))"
            if found := re.search(pattern, plain, flags):
                others = [word.casefold() for word in words(f"{plain[: found.start()]} {plain[found.end() :]}")]
                if role := _role([word for word in others if word not in ("of", "c0")] + ["0"] * ("c0" in others)):
                    return name, role
    return None


def share_named(text: str) -> str | None:
    """For a header that names no species: "yield", "conversion" or None."""
    others = [word.casefold() for word in words(split_unit(text)[0])]
    role = _role([word for word in others if word not in ("nmr", "gc", "hplc", "lc")])
    return role if role in ("yield", "conversion") else None


def _role(others: Sequence[str]) -> str | None:
    telling = [word for word in others if not (_MEASURED.fullmatch(word) or is_unit(word)) or _CHARGED.fullmatch(word)]
    if not telling:
        return "amount"
    if all(_CHARGED.fullmatch(word) for word in telling):
        return "charge"
    if telling == ["yield"]:
        return "yield"
    if len(telling) == 1 and telling[0] in ("conv", "conv.", "conversion"):
        return "conversion"
    return "replicate" if all(_TAG.fullmatch(word) for word in telling) else None


def as_name(text: str) -> str:
    """A header as a name that an expression can use."""
    name = "_".join(re.findall(r"[^\W_]+", split_unit(text)[0])) or "setting"
    return name if name[0].isalpha() else f"x{name}"


def with_names_quoted(equation: str) -> str:
    """A name with spaces, such as Product 2, needs backticks in a study, which a shell would take for its own."""
    parts = re.split(r"(\s+\+\s+|\s*(?:<=+>|<-+>|[-=]+>|[\u2192\u21cc])\s*)", equation.strip())
    term = re.compile(r"((?:[\d./]+ )?)([^\W\d][^`+]* [^`+]*)")
    for place in range(0, len(parts), 2):
        if found := term.fullmatch(parts[place]):
            parts[place] = f"{found[1]}`{found[2]}`"
    return "".join(parts)
