import runpy
from pathlib import Path

import pytest


@pytest.fixture
def printed_by(capsys, monkeypatch):
    """Run an example, and return the last words of its lines by what precedes their colon."""

    def run(name):
        monkeypatch.setattr("sys.argv", [name])
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name))
        lines = (line.split(":") for line in capsys.readouterr().out.splitlines())
        return {title: rest.split() for title, rest in lines}

    return run


def test_the_step_that_replaces_demons_aligns_the_pair(printed_by):
    lines = printed_by("swap_for_demons.py")
    assert float(lines["metamorphosis"][-1]) < float(lines["no_registration"][-1]) / 20


def test_labels_and_points_follow_the_growing_ball(printed_by):
    lines = printed_by("labels_and_points.py")
    assert float(lines["Dice of the carried outline"][0]) > 0.9
    assert float(lines["Ratio"][0]) == pytest.approx(1.1**3, abs=0.08)
    centre = [float(word) for word in lines["The centre is now at"]]
    assert centre == pytest.approx([33, 31, 30], abs=0.5)
