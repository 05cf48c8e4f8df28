"""The results in brief, for a terminal or a notebook: the answer, then the cautions, then the constants."""

from typing import TYPE_CHECKING, Any

from chemkin_pymc.design_space.space.coverage import covered
from chemkin_pymc.design_space.space.digits import with_error
from chemkin_pymc.display import Block, Points, Table
from chemkin_pymc.findings import Severity, messages
from chemkin_pymc.report import wording
from chemkin_pymc.results.overview import constants, diagnostics

if TYPE_CHECKING:
    from chemkin_pymc.report.results import Results


def in_brief(found: "Results") -> list[Block]:
    alarm = "" if found.fit.converged else "The fit did not converge. Do not rely on anything below."
    return [alarm, *_answer(found), cautions(found), constants(found.fit)]


def cautions(found: "Results") -> Points:
    return Points("Cautions", found.cautions, is_marked=True)


def details(found: "Results") -> list[Block]:
    """What `in_brief` leaves out."""
    notes = [note for result in (found.optimum, found.ranges) if result is not None for note in result.notes]
    return [
        Points("Checks passed", messages(found.findings, Severity.NOTE)),
        Points("Notes on the search", list(dict.fromkeys(notes))),
        Points("More runs", [str(found.outlook)] if found.outlook else []),
        diagnostics(found.fit),
    ]


def _answer(found: "Results") -> list[Block]:
    if found.optimum is None:
        return ["\n".join(found.notes)]
    columns = {"name": "Setting", "best": "Best", "range": "Acceptable range", "set_point": "Set point", "remarks": ""}
    rows = setting_rows(found)
    outside = "The ranges are the widest that qualify, and leave out the best settings."
    return [
        str(found.shelf_life or ""),
        found.optimum.headline(),
        Table([list(columns.values()), *([row[key] for key in columns] for row in rows)]),
        "\n".join(
            filter(None, [_within_ranges(found), outside * any(row["is_outside"] for row in rows), *found.notes])
        ),
    ]


def _within_ranges(found: "Results") -> str:
    if (ranges := found.ranges) is None:
        return ""
    if ranges.worst_probability is None or ranges.worst_probability_se is None:
        return f"There are no acceptable ranges: no settings reach a probability of {ranges.probability:g}."
    worst = with_error(ranges.worst_probability, ranges.worst_probability_se)
    return f"Within the acceptable ranges the probability is at least {ranges.probability:g} (at worst {worst})."


def setting_rows(found: "Results") -> list[dict[str, Any]]:
    study, optimum = found.fit.study, found.optimum
    if optimum is None:
        return []
    ranges, rows = found.ranges.ranges if found.ranges else {}, []
    beyond = {*optimum.extrapolation, *(found.ranges.extrapolation if found.ranges else ())}
    for (name, best), *runs in zip(optimum.settings.items(), *covered(study), strict=True):
        if name in study.laboratory_settings:
            continue
        factor, is_held = study.factors.get(name), name in optimum.pinned
        allowed = (factor.low, factor.high) if factor and not is_held else (best, best)
        low, high = ranges.get(name, allowed)
        remarks = {
            "held": is_held,
            "middle of a plateau": name in optimum.flat,
            "best at its bound": not is_held and name not in optimum.flat and best in allowed,
            f"varies with s.d. {factor.sd if factor else 0:g}": bool(factor and factor.sd),
            "extrapolation": name in beyond,
        }
        rows.append(
            {
                "name": wording.with_unit(study, name),
                "best": wording.number(best, 10),
                "range": wording.inward_span(low, high) if name in ranges else "",
                "allowed": "" if is_held else wording.span(*allowed),
                "runs": wording.span(*runs) if study.has_data and name not in study.plant_settings else "no runs",
                "set_point": wording.number(found.ranges.set_point[name], 10) if found.ranges and ranges else "",
                "is_outside": max(low - best, best - high) > 1e-6 * (high - low),
                "remarks": ", ".join(remark for remark, applies in remarks.items() if applies),
            }
        )
    return rows
