"""List the patients of a folder that holds one folder for each."""

from pathlib import Path

from napari_stmorph.io.dates import dates_in, without_dates
from napari_stmorph.patient.labels import PLAIN_LABEL, before_visit, spelt
from napari_stmorph.patient.survey import holds_scans
from napari_stmorph.workflows.manifest import SUMMARY_NAME, Entry, with_folders


def read_patients(root: Path) -> tuple[list[Entry], list[str]]:
    """The patients, and warnings of what was left out. Each one's plan is made when it is run."""
    root = root.absolute()
    folders = _folders(root)
    while len(folders) == 1 and any(map(_is_patient, _folders(folders[0]))):
        root, folders = folders[0], _folders(folders[0])  # an archive wraps them in its own name
    if _is_patient(root):
        folders = [root]
    patients = [folder for folder in folders if holds_scans(folder)]
    if not patients:
        raise ValueError(
            f"{root} holds no folder of scans. Give a folder with one folder for each patient, "
            "the top of a BIDS dataset with sessions, or a manifest."
        )
    names = [without_dates(folder.name) for folder in patients]
    if not all(names) or len(set(names)) < len(names):
        names = [folder.name for folder in patients]
    entries = [
        Entry(name, 0, {}, {}, visits=((folder,),))
        for name, folder in zip(names, patients, strict=True)
    ]
    empty = [folder.name for folder in folders if folder not in patients]
    return with_folders(entries), [f"Left out, for lack of scans: {', '.join(empty)}."] * bool(
        empty
    )


def _folders(root: Path) -> list[Path]:
    """Those within, but for hidden ones and the results of a batch."""
    folders = (path for path in sorted(root.iterdir()) if path.is_dir())
    return [
        folder
        for folder in folders
        if not folder.name.startswith((".", "__MACOSX")) and not (folder / SUMMARY_NAME).exists()
    ]


def _is_patient(folder: Path) -> bool:
    """Whether its folders are named as visits: by a date or a label, after the same words."""
    names = [each.name for each in _folders(folder)]
    visits = [name for name in names if dates_in(name) or PLAIN_LABEL.search(spelt([name]))]
    beginnings = {before_visit(name) for name in visits}
    return len(visits) > 1 and len(beginnings) == 1
