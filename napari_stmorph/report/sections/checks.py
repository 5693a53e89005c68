"""The checks on the motion, and the options that made it."""

from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from napari_stmorph.report.browser.page import facts, section, table
from napari_stmorph.report.study import Study
from napari_stmorph.report.words import Units, number
from napari_stmorph.result.result import Result

_LENGTHS = ("length_scale", "fine_scale")


def quality_section(study: Study) -> Element:
    checks = list(map(_checks, study.results, study.comparable))
    note = "What only one scan of an interval covers is not compared."
    if study.last == 1:
        return section("Quality", note, facts(checks[0]))
    names = dict.fromkeys(name for each in checks for name in each)
    columns = {name: [each.get(name, "") for each in checks] for name in names}
    intervals = [study.interval(scan) for scan in range(1, study.last + 1)]
    return section("Quality", note, table({study.clock: intervals, **columns}))


def _checks(result: Result, comparable: bool) -> dict[str, str]:
    quality = result.quality
    folded = quality.folded_fraction
    checks = {
        "Compared": f"{np.count_nonzero(result.covered) / result.covered.size:.0%} of the scan",
        "Folds": f"{number(100 * folded)}% of the pixels" if folded else "none",
        "Inverse error (mean)": f"{quality.inverse_error:.3f} px",
    }
    if comparable:
        residuals = map(number, (quality.residual_before, quality.residual_after))
        checks["Residual (rms)"] = "{} before, {} after".format(*residuals)
    if result.options.preset == "paper":  # otherwise distances do not compare
        checks["Distance"] = f"{result.distance:.4g}"
    return checks


def options_section(study: Study) -> Element:
    """Each option as it was given, and what "auto" chose for it in any of the results."""
    results, units = study.results, study.units
    given = {name: value for name, value in asdict(results[0].options).items() if name != "spacing"}
    chosen = [result.chosen for result in results]
    shown = {}
    for name in dict.fromkeys([*given, *(name for each in chosen for name in each)]):
        value = given.get(name, "auto")
        if value != "auto" and (value is not None or name in ("prealign", "preset")):
            shown[name] = _option(name, value, units)
            continue
        values = dict.fromkeys(_option(name, each[name], units) for each in chosen if name in each)
        shown[name] = f"auto: {', '.join(values)}" if values else "auto"
    if any(study.comparable):
        findings = results[-1].findings()
        shown["sensitivity"] = number(findings.sensitivity)
        shown["model"] = findings.model or "not recorded"
        shown["within"] = (
            "everywhere" if findings.within is None else "a mask: no finding lies outside it"
        )
    return section("Options", "", facts(shown))


def _option(name: str, value: Any, units: Units) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    return number(value) + f" {units.length}" * (name in _LENGTHS)
