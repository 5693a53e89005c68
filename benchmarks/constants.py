"""What each tuned number of the search changes, on one pair of each suite.

python benchmarks/constants.py [--data FOLDER] [--suites NAME ...] [NUMBER ...]

Each number, or what a share lacks of 1, is made a third smaller and a half larger. A row gives the
suite whose figure moved most, and by how much. A number that moves nothing is either needless, or
guards an input that the suites lack: the tests then say which.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path
from unittest import mock

import cases
from figures import figures

import napari_stmorph
from napari_stmorph.search import engine
from napari_stmorph.search.schedule import robust_schedule
from napari_stmorph.search.tuning import SEARCH


def scaled(value, factor):
    if isinstance(value, int):
        return max(round(value * factor), 1)
    return 1 - factor * (1 - value) if 2 / 3 < value < 1 else value * factor


def variants(tuning, factor):
    """Yield each number's name, and the tuning in which it alone is scaled."""
    for field in dataclasses.fields(tuning):
        value = getattr(tuning, field.name)
        if field.name == "robust":
            for name, given in inspect.signature(robust_schedule).parameters.items():
                schedule = robust_schedule(**{name: scaled(given.default, factor)})
                yield name, dataclasses.replace(tuning, robust=schedule)
        elif field.name in ("appearance", "limits"):
            for name, part in variants(value, factor):
                yield name, dataclasses.replace(tuning, **{field.name: part})
        elif isinstance(value, int | float):
            yield field.name, dataclasses.replace(tuning, **{field.name: scaled(value, factor)})


def outcome(case, tuning):
    """The case's error, or one minus its Dice, and the codes of its warnings."""
    with mock.patch.object(engine, "SEARCH", tuning):
        found = napari_stmorph.register(
            case["fixed"], case["moving"], spacing=cases.spacing_of(case)
        )
    row = figures(case, {"displacement": found.displacement, "change": found.change})
    error = next((row[key] for key in row if key.startswith(("error", "landmark"))), None)
    return 1 - row["dice"] if error is None else error, {each.code for each in found.warnings}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, help="real images, as docs/benchmarks.md lays out")
    parser.add_argument("--suites", nargs="+", help="by default, those of slices")
    parser.add_argument("--factors", nargs="+", type=float, default=[2 / 3, 3 / 2])
    parser.add_argument("numbers", nargs="*", help="by default all")
    asked = parser.parse_args()
    real = ["contrast", "cardiac", "atlas", "chest"] if asked.data else []
    suites = asked.suites or ["lesion", "shading", *real]
    pairs = {suite: [*cases.load(suite, asked.data).values()][-1] for suite in suites}
    usual = {suite: outcome(case, SEARCH) for suite, case in pairs.items()}
    for factor in asked.factors:
        for name, tuning in variants(SEARCH, factor):
            if asked.numbers and name not in asked.numbers:
                continue
            found = {suite: outcome(case, tuning) for suite, case in pairs.items()}
            moves = {suite: found[suite][0] / usual[suite][0] - 1 for suite in suites}
            most = max(suites, key=lambda suite: abs(moves[suite]))
            error = f"{most} {moves[most]:+.1%}" if moves[most] else "no error"
            warned = [suite for suite in suites if found[suite][1] != usual[suite][1]]
            notes = f"; the warnings of {', '.join(warned)}" if warned else ""
            print(f"{name:24} x {factor:.2f} changes {error}{notes}", flush=True)


if __name__ == "__main__":
    main()
