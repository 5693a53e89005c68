import numpy as np

from napari_stmorph.io.geometry import pixels
from napari_stmorph.patient.plan import plan_visits
from napari_stmorph.samples import patient


def test_the_simulated_patient_is_a_folder_whose_lesions_run_their_courses(tmp_path):
    plan = plan_visits([patient.write_patient(tmp_path)])
    assert (plan.sequences, plan.days, plan.warnings) == (patient.SEQUENCES, (0, 91, 189), ())
    sizes = []
    for number, visit in enumerate(plan.read()):
        outlines = patient.true_outlines(number)
        sizes.append(np.bincount(outlines.ravel())[1:])
        assert np.median(pixels(visit["T1C"])[outlines > 0]) > 700
    enlarged, new, stable = np.transpose(sizes)
    assert (enlarged[1:] > 2 * enlarged[:-1]).all()
    assert (new > 0).tolist() == [False, False, True]
    assert np.ptp(stable) < 0.15 * stable.mean()
