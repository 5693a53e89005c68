import json
from itertools import pairwise

import pytest

from napari_stmorph.workflows.bids import describe_derivatives, read_dataset


@pytest.fixture
def dataset(tmp_path):
    """Makes empty scans, each given as "subject session rest-of-its-name"."""

    def make(*scans):
        for scan in scans:
            subject, session, rest = scan.split()
            folder = tmp_path / f"sub-{subject}" / f"ses-{session}" / "anat"
            folder.mkdir(parents=True, exist_ok=True)
            for extension in (".nii.gz", ".json"):
                (folder / f"sub-{subject}_ses-{session}_{rest}{extension}").touch()
        return tmp_path

    return make


def sessions(root, kind=None):
    entries, _ = read_dataset(root, kind)
    return [
        entry.problem or tuple(entry.files[role].parts[-3][4:] for role in ("moving", "fixed"))
        for entry in entries
    ]


@pytest.mark.parametrize(
    "order",
    [
        "1 2 10",
        "pre post",
        "baseline followup followup2",
        "screening bl m06 m12",
        "preop postop1 postop2",
        "test retest",
        "A B C",
        "20231130 20240102",
        "V1 v2",
        "6mo 1yr",
        "20mar2020 5mar2021",
        "d0098 d1203",
    ],
)
def test_sessions_follow_what_their_labels_say(dataset, order):
    root = dataset(*(f"01 {label} T1w" for label in order.split()))
    assert sessions(root) == list(pairwise(order.split()))


@pytest.mark.parametrize(
    "labels",
    [
        "spring autumn",
        "01022024 15012024",
        "1 01",
        "0304 1201",
        "48213 9120",
        "3T 7T",
        "q4y20 q1y21",
    ],
)
def test_an_order_that_would_be_a_guess_fails_that_subject_alone(dataset, labels):
    root = dataset(*(f"01 {label} T1w" for label in labels.split()), "02 1 T1w", "02 2 T1w")
    unknown, known = sessions(root)
    assert "acq_time in sub-01_sessions.tsv" in unknown
    assert known == ("1", "2")


TIMES = "session_id\tacq_time\nses-01\t2024-05-01T10:00:00\nses-02\t2023-05-01\n"


@pytest.mark.parametrize(
    "table",
    [
        TIMES.encode(),
        TIMES.encode("utf-16"),
        TIMES.replace("\t", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        TIMES.replace("ses-0", "").encode(),
        TIMES.replace(":00\n", ":00.5Z\n").encode(),
    ],
)
def test_times_of_acquisition_go_before_labels(dataset, table):
    root = dataset("01 01 T1w", "01 02 T1w")
    (root / "sub-01/sub-01_sessions.tsv").write_bytes(table)
    assert sessions(root) == [("02", "01")]


def test_times_may_come_from_each_sessions_table_of_scans(dataset):
    root = dataset("01 a1 T1w", "01 b1 T1w")
    (root / "sub-01/sub-01_sessions.tsv").write_text("session_id\tweight\nses-a1\t70\n")
    for session, year in (("a1", 1925), ("b1", 1924)):
        table = f"filename\tacq_time\nanat/x.nii\t{year}-01-01T00:00:00\nanat/y.nii\tn/a\n"
        (root / f"sub-01/ses-{session}/sub-01_ses-{session}_scans.tsv").write_text(table)
    assert sessions(root) == [("b1", "a1")]


@pytest.mark.parametrize(
    ("table", "cause"),
    [(TIMES.replace("2023-05-01", "01/05/2023"), "line 3"), (TIMES, "order of the sessions")],
)
def test_an_ambiguous_date_or_one_against_the_labels_is_not_passed_over(dataset, table, cause):
    root = dataset("01 01 T1w", "01 02 T1w", "01 03 T1w")
    (root / "sub-01/sub-01_sessions.tsv").write_text(table)
    (problem,) = sessions(root)
    assert cause in problem


def test_a_suffix_must_be_picked_and_sessions_without_it_are_passed(dataset):
    root = dataset("01 1 T1w", "01 2 T1w", "01 3 T1w", "01 1 FLAIR", "01 3 FLAIR", "02 1 FLAIR")
    for kind in (None, "T2w"):
        with pytest.raises(ValueError, match=r"--suffix.*FLAIR \(1\), T1w \(1\)"):
            read_dataset(root, kind)
    assert sessions(root, "flair") == [("1", "3")]
    assert "sub-02" in read_dataset(root, "FLAIR")[1][0]


def test_like_is_paired_with_like_and_the_last_run_is_taken(dataset):
    names = ["1 T1w", "1 ce-gd_T1w", "2 run-2_T1w", "2 run-10_T1w", "2 ce-gd_T1w"]
    root = dataset(*(f"01 {name}" for name in names))
    entries, (warning,) = read_dataset(root, None)
    assert [[path.name[7:-7] for path in entry.files.values()] for entry in entries] == [
        ["ses-2_run-10_T1w", "ses-1_T1w"],
        ["ses-2_ce-gd_T1w", "ses-1_ce-gd_T1w"],
    ]
    assert len({entry.folder for entry in entries}) == 2
    assert "run-2_T1w" in warning
    assert len(read_dataset(root, "ce-gd_T1w")[0]) == 1


def test_a_folder_that_is_not_bids_is_named_for_that(tmp_path):
    with pytest.raises(ValueError, match="BIDS dataset with sessions"):
        read_dataset(tmp_path, None)


def test_only_our_own_description_is_replaced_and_it_keeps_its_edits(tmp_path):
    path = tmp_path / "dataset_description.json"
    describe_derivatives(tmp_path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"License": "CC0"}))
    describe_derivatives(tmp_path)
    assert json.loads(path.read_text()).keys() >= {"License", "Name", "BIDSVersion", "GeneratedBy"}
    path.write_text('{"Name": "Raw"}')
    with pytest.raises(ValueError, match="another dataset"):
        describe_derivatives(tmp_path)
    assert path.read_text() == '{"Name": "Raw"}'


@pytest.mark.parametrize(
    "names",
    ["T1w ce-gad_T1w", "trc-FDG_pet trc-PIB_pet", "chunk-1_T2w chunk-2_T2w", "T2w part-phase_T2w"],
)
def test_unlike_scans_are_never_paired(dataset, names):
    earlier, later = names.split()
    with pytest.raises(ValueError, match=f"unlike.*{later}"):
        read_dataset(dataset(f"01 1 {earlier}", f"01 2 {later}"), None)


def test_a_session_with_contrast_is_passed_over_and_another_acquisition_is_not(dataset):
    root = dataset("01 1 acq-old_T1w", "01 2 ce-gad_T1w", "01 3 acq-new_part-mag_T1w")
    assert sessions(root) == [("1", "3")]
    assert "ses-2_ce-gad_T1w" in read_dataset(root, None)[1][0]


def test_a_subject_is_followed_through_all_sessions_with_its_sequences_and_days(dataset):
    names = [f"{session} {kind}" for session in ("01", "02") for kind in ("T1w", "FLAIR", "dwi")]
    root = dataset(*(f"01 {name}" for name in names))
    (root / "sub-01/sub-01_sessions.tsv").write_text(TIMES)
    (subject,), _ = read_dataset(root, None, follow=True)
    assert [[path.name[7:-7] for path in visit] for visit in subject.visits] == [
        ["ses-02_FLAIR", "ses-02_T1w"],
        ["ses-01_FLAIR", "ses-01_T1w"],
    ]
    assert [time.days for time in subject.times] == [0, 366]
    assert read_dataset(root, "T1w,FLAIR", follow=True)[0][0].sequences == ("T1", "FLAIR")
