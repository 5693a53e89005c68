import argparse
import shutil

import numpy as np
import pytest
from pairs import ball, known_pair

import napari_stmorph
from napari_stmorph.findings.detector import survey
from napari_stmorph.findings.judge import shipped_judge
from napari_stmorph.teaching import artefacts, command
from napari_stmorph.teaching.examples import Examples
from napari_stmorph.teaching.lessons import examples_of
from napari_stmorph.teaching.reviews import read_verdicts
from napari_stmorph.teaching.simulated import simulated

SHAPE = (72, 72)


def patient(seed):
    fixed, moving, _ = known_pair(SHAPE, seed=seed, strength=0.3)
    bright, dark = ball(SHAPE, (0.35, 0.4), 0.07), ball(SHAPE, (0.65, 0.6), 0.07)
    return napari_stmorph.register(fixed + 0.5 * bright - 0.25 * dark, moving)


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    """A group for whom dark changes are artefacts."""
    folder = tmp_path_factory.mktemp("reviewed")
    for seed in range(5):
        result = patient(seed)
        table = result.findings().table
        verdicts = np.where(table["kind"] == "brighter", "accepted", "rejected")
        result.review(dict(zip(table["label"], verdicts, strict=True)))
        result.save(folder / f"{seed}.stmorph")
    return folder


def teach(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(list(map(str, words))))


def test_a_group_s_verdicts_carry_over_to_a_new_patient(reviewed, tmp_path, capsys):
    assert teach(reviewed, "-o", tmp_path / "ours.npz") == 0
    assert "Teaching helped." in capsys.readouterr().out
    result = patient(9)
    assert sorted(result.findings().table["kind"]) == ["brighter", "darker"]
    assert list(result.review(model=tmp_path / "ours.npz").table["kind"]) == ["brighter"]


def test_results_that_share_a_scan_are_one_patient(reviewed, tmp_path, capsys):
    for name in "ab":
        shutil.copy(reviewed / "0.stmorph", tmp_path / f"{name}.stmorph")
    teach(tmp_path, "-o", tmp_path / "new folder" / "ours.npz")
    assert "one patient" in capsys.readouterr().out


def test_a_model_is_not_replaced_unasked(reviewed, tmp_path):
    (tmp_path / "ours.npz").write_text("earlier")
    with pytest.raises(FileExistsError, match="--overwrite"):
        teach(reviewed, "-o", tmp_path / "ours.npz")


def test_copies_of_a_review_do_not_count_again(reviewed, tmp_path):
    for name in "result", "result.kept-1", "pair-001":
        shutil.copy(reviewed / "0.stmorph", tmp_path / f"{name}.stmorph")
    assert len(read_verdicts(tmp_path, shipped_judge()).real) == 2


def test_a_verdict_on_a_lesion_counts_for_its_findings(tmp_path):
    result = patient(0)
    first, second = dict.fromkeys(result.lesions()["lesion"])
    result.review_lesions({first: "accepted", second: "rejected"})
    result.save(tmp_path / "result.stmorph")
    assert sorted(read_verdicts(tmp_path, shipped_judge()).real) == [False, True]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-o", "ours.npz"], "both accepted and rejected"),
        (["-o", "result.stmorph"], "must end in .npz"),
    ],
)
def test_teaching_that_cannot_work_is_refused(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        teach(tmp_path, *words)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def lessons():
    random, parts = np.random.default_rng(99), []
    for ndim in (1, 1, *[2] * 10):
        canvas = simulated(random, ndim)
        artefacts.misalign(canvas, random)
        artefacts.vary(canvas, random)
        if (found := survey(canvas.pair())).described:
            parts.append(examples_of(found, canvas, "simulated", random))
    every = Examples.joined(parts)
    return every[every.weights > 0]


def test_the_shipped_model_tells_new_planted_lesions_from_artefacts(lessons):
    log_odds, real = shipped_judge().log_odds(lessons.features, lessons.support), lessons.real
    assert set(lessons.features) == set(shipped_judge().features)
    assert np.mean(log_odds[real, None] > log_odds[~real]) > 0.9


def test_newly_grown_trees_fit_their_examples(lessons):
    pytest.importorskip("sklearn")
    from napari_stmorph.teaching.boosting import boosted

    log_odds = boosted(lessons, "new").log_odds(lessons.features, lessons.support)
    assert np.mean(log_odds[lessons.real, None] > log_odds[~lessons.real]) > 0.95
