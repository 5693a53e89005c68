"""The panel in a real window: how it fits, and how it is closed and opened again."""

import napari
import pytest
from qtpy.QtGui import QOpenGLContext
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from window import (
    add_pair,
    assert_film_joins,
    close_panel,
    names,
    open_panel,
    press,
    run,
    settle,
    show,
    slices,
    solve,
    wait_until,
)

from napari_stmorph.plugin.display.panes import Layout


@pytest.fixture
def panel(viewer):
    add_pair(viewer, slices())
    return open_panel(viewer)


def test_a_run_says_how_well_it_matched_and_its_film_is_one_click_away(viewer, panel):
    quality = solve(panel).film.quality
    assert f"{quality.residual_after / quality.residual_before:.0%}" in panel.message.text()
    press(panel, panel.view_bar.layouts[Layout.FILM])
    assert names(viewer) == {"earlier", "later", "film"}
    assert_film_joins(viewer.layers["film"], *slices())
    wait_until(lambda: viewer.dims.current_step[0] >= 2)


def test_closing_the_panel_stops_its_run(viewer, panel, hold):
    panel.runner.run()
    job = panel.runner.job
    wait_until(hold.reached.is_set)
    close_panel(viewer)
    hold.release.set()
    wait_until(job.future.done)
    assert len(job.steps) == 3
    assert "film" not in viewer.layers
    settle(open_panel(viewer))


def test_layers_are_removed_with_the_canvas_as_the_opengl_context(viewer, panel):
    canvas = panel.native.window().centralWidget().findChild(QOpenGLWidget)
    contexts, current = [], QOpenGLContext.currentContext
    viewer.layers.events.removed.connect(note := lambda: contexts.append(current()))
    canvas.doneCurrent()
    viewer.layers.pop()
    viewer.layers.events.removed.disconnect(note)
    assert contexts == [canvas.context()]


def test_closing_the_window_stops_its_run(hold):
    viewer = napari.Viewer(show=False)
    add_pair(viewer, slices())
    panel = open_panel(viewer)
    panel.runner.run()
    wait_until(hold.reached.is_set)
    viewer.close()
    hold.release.set()
    wait_until(panel.runner.job.future.done)
    assert len(panel.runner.job.steps) == 3


def test_a_panel_opened_again_takes_over_the_result(viewer, panel):
    run(panel)
    show(panel, "growth")
    close_panel(viewer)
    again = open_panel(viewer)
    settle(again)
    assert again.views.toggles["growth"].value
    run(again)
    assert names(viewer) == {"earlier", "later", "film", "growth (log Jacobian)"}


def test_clearing_the_viewer_clears_the_result(viewer, panel):
    run(panel)
    panel.views.toggles["change"].value = True
    viewer.layers.clear()
    settle(panel)
    assert not viewer.layers
    assert not panel.tabs.isVisible()


def test_buttons_keep_their_places_whatever_the_panel_says(viewer, panel):
    solve(panel)
    buttons = panel.view_bar.flick_button.native, panel.lesions.accept_button.native
    places = []
    for text in ("Done.", "A warning that wraps. " * 30):
        panel.message.say(text, "warning")
        panel.lesions.summary.setText(text[:120])
        settle(panel)
        places.append([each.mapToGlobal(each.pos()) for each in buttons])
    assert places[0] == places[1]


def test_the_panel_fits_a_small_screen(viewer, panel):
    viewer.layers["later"].name = "a very long name, " * 20
    run(panel)
    for page in range(panel.tabs.count()):
        panel.tabs.setCurrentIndex(page)
        settle(panel)
        assert panel.scroller.verticalScrollBar().maximum() == 0
    panel.setup.heading.click()
    panel.more.heading.click()
    settle(panel)
    assert panel.scroller.horizontalScrollBar().maximum() == 0
    assert not panel.scans.swap_button.native.visibleRegion().isEmpty()
    assert panel.native.window().size().toTuple() == (1366, 700)
