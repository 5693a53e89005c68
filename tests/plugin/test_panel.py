"""From two open scans to a result, and what can happen on the way."""

from dataclasses import fields

import numpy as np
import pytest
from window import (
    add_pair,
    assert_film_joins,
    names,
    open_panel,
    press,
    refusal,
    run,
    settle,
    show,
    slices,
    solve,
    volumes,
    wait_until,
)

import napari_stmorph
from napari_stmorph.inputs.options import Options
from napari_stmorph.plugin.runs import compiling
from napari_stmorph.plugin.runs.jobs import Job
from napari_stmorph.plugin.runs.outcomes import Outcome
from napari_stmorph.report.words import number


@pytest.fixture
def viewer(model):
    return model


@pytest.fixture
def panel(viewer):
    add_pair(viewer, slices())
    return open_panel(viewer)


def test_the_result_is_that_of_register_with_the_same_options(panel):
    panel.form.controls["length_scale"].value = 4
    panel.form.controls["prealign"].value = None
    panel.form.controls["time_steps"].value = 5
    run(panel)
    earlier, later = slices()
    expected = napari_stmorph.register(later, earlier, length_scale=4, prealign=None, time_steps=5)
    np.testing.assert_allclose(
        panel.session.outcome.film.displacement, expected.displacement, atol=1e-4
    )


def test_the_papers_preset_shows_its_distance(panel):
    solve(panel)
    assert "distance" not in panel.message.text()
    panel.form.controls["preset"].value = "paper"
    result = solve(panel).film
    assert result.options.preset == "paper"
    assert f"distance is {number(result.distance)}." in panel.message.text()


def test_lesions_are_on_screen_before_the_maps_are_made(panel, hold, monkeypatch):
    aligned = Outcome.aligned
    monkeypatch.setattr(Outcome, "aligned", lambda *given: hold.release.wait() and aligned(*given))
    monkeypatch.setattr(Job, "report", lambda *_: None)
    panel.runner.run()
    wait_until(lambda: panel.session.outcome)
    change = panel.session.shown.get("change pane")
    assert panel.lesions.reader.is_open
    assert not np.any(change.data)
    hold.release.set()
    settle(panel)
    assert np.any(change.data)


def test_every_option_has_a_control_and_starts_at_its_default(panel):
    assert {*panel.form.controls, "spacing"} == {option.name for option in fields(Options)}
    assert panel.form.keywords() == {}
    assert all(control.tooltip for control in panel.form.controls.values())


def test_scans_opened_after_the_panel_are_preselected_and_swap(viewer):
    panel = open_panel(viewer)
    earlier, later = add_pair(viewer, slices())
    assert panel.scans.layers() == [earlier, later]
    press(panel, panel.scans.swap_button)
    assert_film_joins(run(panel), later.data, earlier.data)
    assert panel.scans.fixed.choices == (earlier, later)
    assert panel.scans.layers() == [later, earlier]


def test_choices_survive_renaming_and_reordering_and_are_no_change_for_live(viewer, panel):
    earlier, later = viewer.layers
    panel.form.masks["mask"].box.value = mask = viewer.add_labels(np.ones((48, 56), np.uint8))
    changes = []
    for part in (panel.scans, panel.form):
        part.changed.connect(changes.append)
    later.name, mask.name = "second", "region"
    viewer.layers.move(1, 0)
    assert panel.scans.layers() == [earlier, later]
    assert panel.form.mask_layers() == {"mask": mask}
    assert not changes
    panel.scans.series.value = True
    assert panel.scans.layers() == [later, earlier]


def test_a_new_run_replaces_the_last_unless_it_is_kept(viewer, panel):
    run(panel)
    show(panel, "change")
    run(panel)
    assert names(viewer) == (latest := {"earlier", "later", "film", "change"})
    first = np.array(viewer.layers["film"].data)
    panel.views.keep.value = True
    press(panel, panel.scans.swap_button)
    run(panel)
    run(panel)
    assert names(viewer) == latest | {"kept film", "kept change"}
    assert viewer.dims.ndim == 3
    np.testing.assert_array_equal(viewer.layers["kept film"].data, first)


def test_cancel_keeps_the_best_result_so_far(viewer, panel, hold):
    panel.runner.run_button.native.click()
    wait_until(lambda: hold.reached.is_set() and panel.runner.bar.maximum())
    panel.runner.cancel_button.native.click()
    hold.release.set()
    settle(panel)
    assert len(panel.session.outcome.film.history) == 3
    assert "film" in viewer.layers
    assert "Cancelled" in panel.message.text()
    assert not panel.runner.cancel_button.enabled


def test_run_and_cancel_answer_while_the_kernels_compile(viewer, hold, monkeypatch):
    monkeypatch.setattr(compiling, "_THREADS", {})
    monkeypatch.setattr(compiling, "warm_up", lambda ndim: hold.release.wait())
    add_pair(viewer, slices())
    panel = open_panel(viewer)
    panel.runner.run_button.native.click()
    assert "kernels" in panel.message.text()
    wait_until(hold.reached.is_set)
    panel.runner.cancel_button.native.click()
    assert "Stopping" in panel.message.text()
    hold.release.set()
    settle(panel)
    assert "film" in viewer.layers


def test_live_solves_again_and_drops_stale_runs(panel, hold):
    shown = []
    panel.session.presented.connect(lambda: shown.append(panel.session.outcome))
    panel.runner.live.value = True
    wait_until(hold.reached.is_set)
    for stiffness in (3, 4, 5):
        panel.form.controls["length_scale"].value = stiffness
    hold.release.set()
    wait_until(lambda: shown)
    wait_until(lambda: panel.viewer.dims.current_step[0] > 5)  # playing is no change of slice
    settle(panel)
    assert [outcome.film.options.length_scale for outcome in shown] == [5]


def test_live_follows_the_slice(viewer):
    earlier, later = volumes()
    add_pair(viewer, (earlier, later))
    panel = open_panel(viewer)
    panel.scans.whole.value = False
    first = run(panel).data
    panel.runner.live.value = True
    viewer.dims.set_current_step(1, 12)
    wait_until(lambda: viewer.layers["film"].data is not first)
    assert_film_joins(viewer.layers["film"], earlier[12], later[12])
    assert viewer.layers["film"].translate[1] == viewer.dims.point[1] == 12


def test_live_follows_a_mask_as_it_is_painted_and_undone(viewer, panel):
    run(panel)
    press(panel, panel.form.masks["change_mask"].new_button)
    mask = viewer.layers.selection.active
    assert mask.data.shape == slices()[0].shape
    energies = []
    panel.session.presented.connect(lambda: energies.append(panel.session.outcome.film.energy))
    panel.runner.live.value = True
    wait_until(lambda: len(energies) == 1)
    mask.brush_size = 30
    mask.paint((24, 28), 1)
    wait_until(lambda: len(energies) == 2)
    mask.undo()
    wait_until(lambda: len(energies) == 3)
    assert energies[0] == energies[2] != energies[1]
    assert viewer.layers.selection.active is mask


def test_removing_a_scan_stops_its_run(viewer, panel, hold):
    panel.runner.run_button.native.click()
    wait_until(hold.reached.is_set)
    viewer.layers.remove("earlier")
    hold.release.set()
    settle(panel)
    assert names(viewer) == {"later"}
    assert '"earlier" was removed' in panel.message.text()


def test_without_scans_the_panel_says_where_to_get_some(viewer):
    assert "Open Sample" in refusal(open_panel(viewer))


def test_an_unexpected_fault_is_shown_and_the_panel_goes_on(panel, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(napari_stmorph.sitk, "register", lambda **_: 1 / 0)
        assert "ZeroDivisionError" in refusal(panel)
    assert run(panel)


def test_the_bar_covers_the_lesions_and_the_export(panel, tmp_path, choose, monkeypatch):
    marks, advance = [], Job.advance

    def noting(job, *progress):
        advance(job, *progress)
        marks.append((job.stage, job.fraction))

    monkeypatch.setattr(Job, "advance", noting)
    solve(panel)
    stages, fractions = zip(*marks, strict=True)
    assert stages[1:3] == ("Looking for lesions.", "Drawing.")
    assert 0.5 < fractions[1] < fractions[2] < 1
    marks.clear()
    choose(tmp_path)
    press(panel, panel.exporting.all_button)
    assert len({fraction for _, fraction in marks}) > 3
    assert marks[-1][1] == pytest.approx(1)
