"""Reproduce A. Bock and C. Cotter, Space-time metamorphosis, and settle what it leaves open.

    python examples/paper/reproduce.py -o paper [--quick] [--only PART ...]

Writes the figures, and every table in `paper.md`, to the folder.
"""

import argparse
from pathlib import Path

import films
import parameters
import refinement
import tables

PARTS = {
    "tables": tables.convergence,
    "causes": tables.causes,
    "signals": films.signals,
    "images": films.images,
    "penalty": parameters.fading_to_moving,
    "scan": parameters.on_a_scan,
    "refinement": refinement.outer_convergence,
    "geodesics": refinement.geodesics,
}


def main(command_line: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("paper"), help="a folder")
    parser.add_argument("--quick", action="store_true", help="use coarse meshes only")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args(command_line)
    arguments.output.mkdir(parents=True, exist_ok=True)
    with (arguments.output / "paper.md").open("w", encoding="utf-8") as page:
        for name in arguments.only:
            part = PARTS[name]
            section = f"## {part.__doc__}\n\n{part(arguments.output, arguments.quick)}\n"
            print(section, flush=True)
            print(section, file=page, flush=True)


if __name__ == "__main__":
    main()
