"""Kill or starve each writing command at seeded random moments: python accidents.py FOLDER.

FOLDER/COMMAND/before holds the command's finished, reviewed outputs. Each further folder there
began as a copy of it, and is left as one accident left it, beside a file with the exit status.
Each accident befalls a fork of this process, so that imports and kernels are loaded only once.
"""

import os
import random
import resource
import shutil
import signal
import sys
from contextlib import nullcontext
from pathlib import Path

import visits

from napari_stmorph.workflows.batch import run

KILLS, STARVINGS = 4, 2
_CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "shutil.copyfile")


def commands(inputs, out):
    """For each command, the words that make its outputs, and those that replace them."""
    first, second, third = (inputs / f"v{visit}.nii.gz" for visit in range(3))
    result = inputs / "pair" / "result.stmorph"
    into, carried = ("-o", out, "--quiet"), ("-o", out / "carried.nii.gz", "--quiet")
    pair = ["register", second, first, *into]
    return {
        "register": (pair, ["register", third, first, *into, "--overwrite"]),
        "series": (["series", first, second, *into], ["series", first, second, third, *into]),
        "export": (pair, ["export", result, *into, "--overwrite"]),
        "demo": (pair, ["demo", *into, "--overwrite"]),
        "apply": (
            ["apply", result, first, *carried],
            ["apply", result, second, *carried, "--overwrite"],
        ),
        "batch": (
            ["batch", inputs / "pairs.csv", *into],
            ["batch", inputs / "pairs.csv", *into, "--sensitivity", 0.9],
        ),
    }


def without_a_cluster(patch=setattr):
    """Run a batch's cases in this process, so that an accident befalls the worker too."""
    patch(run, "connected", lambda *_: nullcontext((None, 1)))
    patch(run, "run_tasks", lambda _, work, tasks: ((k, work(*given)) for k, given in tasks))


class Moments:
    """Counts each change to the file system, and kills this process just before the `fatal` one."""

    count, fatal = 0, None

    def __call__(self, event, arguments):
        if event in _CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            self.count += 1
            if self.count == self.fatal:
                os.kill(os.getpid(), signal.SIGKILL)


def main(root):
    inputs, moments, chance = root / "inputs", Moments(), random.Random(0)
    first, _, third = visits.write(inputs)
    (inputs / "pairs.csv").write_text("id,fixed,moving\np,v1.nii.gz,v0.nii.gz")
    assert visits.stmorph("register", third, first, "-o", inputs / "pair", "--quiet") == 0
    without_a_cluster()
    sys.addaudithook(moments)
    for name in commands(inputs, root):
        before, after = root / name / "before", root / name / "after"
        assert visits.stmorph(*commands(inputs, before)[name][0]) == 0
        for result in before.rglob("result.stmorph"):
            visits.review(result)
        shutil.copytree(before, after)
        moments.count = 0
        assert visits.stmorph(*commands(inputs, after)[name][1]) == 0
        count = moments.count
        largest = max(path.stat().st_size for path in after.rglob("*") if path.is_file())
        for trial in range(KILLS + STARVINGS):
            out = shutil.copytree(before, root / name / f"accident-{trial}")
            # The files move into place near the end, so most kills fall there.
            fatal = count - int(count * chance.random() ** 2 / (1 + trial))
            room = chance.randrange(largest // (1 + 20 * (trial % 2)))
            if not (child := os.fork()):
                if trial < KILLS:
                    moments.count, moments.fatal = 0, fatal
                else:
                    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
                status = 70
                try:
                    status = visits.stmorph(*commands(inputs, out)[name][1])
                finally:
                    os._exit(status)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            out.with_suffix(".status").write_text(str(status))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
