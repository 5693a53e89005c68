"""Give a scan a plain name, such as FLAIR or CT-portal, from its header or its file's name.

A series description is free text, which may identify a patient. These names are a fixed set, so
outputs may show them.
"""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from napari_stmorph.io.dates import DATE_KEYWORDS, header_date

SEQUENCE_KEY = "stmorph_sequence"
LOCALISER = "Localiser"

_PREFIX = r"(?<![a-z])([23]d|ax|sag|cor|tra|[sedv])?"  # as in AxT1 and sT1W, but not in visit1
# The first pattern that is found gives the name. They are matched against `words`.
_MAPS = {
    LOCALISER: r"locali[sz]|scout|survey|surview|topogram|scanogram|3 ?pl(ane)? ?loc|\bloc\b|calib",
    "MIP": r"\b(m|min)ip\b",
    "Subtraction": r"subtract|\bsub$|\bdt1\b",
}
_MR_SEQUENCES = {
    "ADC": r"\b[ed]?adc|apparent diff",
    "FA": r"\b(col)?fa$|fractional aniso",
    "DWI": r"dwi|\bdti|\bdiff(usion)?\b|\btracew?\b|\bb ?(800|1000)\b",
    "Perfusion": r"\bperf|\b(dsc|pwi|p?c?asl|mtt|ttp|ktrans)\b|\b[nsr]{0,2}cb[vf]\b",
    "BOLD": r"\bbold\b|fmri",
    "SWI": r"\bswip?\b|\bswan\b|t2 ?star|\bhemo\b|t2\w* (gre|ffe|fl2d)\b",
    "MRA": r"\b(tof|mra|mrv|mrcp)",
    "T1": rf"({_PREFIX}|\bc)t1(?!\d)|mp2? ?rage|spgr|bravo|vibe|\blava|thrive",
    "FLAIR": r"flair|\b(flr|fla|t2f)\b|dark ?fluid|\bda fl\b",  # after T1: "T1 FLAIR" is a T1
    "STIR": r"\bstir\b",
    "DIR": r"\bdir$",
    "T2": rf"{_PREFIX}t2(?!\d)|haste|ssfse",
    "PD": r"\bpdw?\b|proton",
}
_OTHER_MODALITIES = {"CT": r"\b(ce|nc|cb)?ct\b", "PET": r"\b(pet|suv)\b"}
_MODALITIES = {
    **{"CT": "CT", "PT": "PET", "NM": "NM", "US": "US", "MG": "Mammogram", "RTDOSE": "Dose"},
    **dict.fromkeys(("CR", "DX"), "X-ray"),
}
_PLAIN = (
    r"t1w?pre|\bpre(\b|con|gad|gd)|\b(non?|un|sans|sin|ohne) ?(con|enh|gad|gd|km|iv\b|ce\b)|\bnativ"
    r"|\b(plain|without|wo|t1n|ncct)\b"
)
_ENHANCED = (
    r"t1w? ?(c|ce|gd|km)\b|\bct1|post|gad|contrast|\b(gd|ce|km|mdc|dce|with|plus c|c plus)\b"
)
_CONTRAST_PHASES = {
    "arterial": r"\bart(erial|eriell?e?)?\b",
    "portal": r"portal|\bven(ous|oes|os)?\b|\bpvp?\b",
    "delayed": r"delay|\blate\b(?! art)|equilib",
}
_NO_AGENT = ("", "no", "none", "n", "0", "n/a", "na")


@dataclass(frozen=True)
class Protocol:
    """What a header says of how and when a scan was taken. Times are in ms, and 0 if unstated."""

    modality: str = ""
    description: str = ""
    study_description: str = ""
    body_part: str = ""
    image_type: tuple[str, ...] = ()
    technique: tuple[str, ...] = ()  # DICOM's Scanning Sequence
    kernel: str = ""
    echo_time: float = 0.0
    repetition_time: float = 0.0
    inversion_time: float = 0.0
    has_agent: bool = False
    day: date | None = None

    @classmethod
    def of(cls, get: Callable[[str], Any], time_unit: float = 1.0) -> "Protocol":
        """From a look-up of DICOM's keywords."""

        def text(*keywords: str) -> str:
            return next((str(value).strip() for value in map(get, keywords) if value), "")

        def terms(keyword: str) -> tuple[str, ...]:
            return tuple(re.findall(r"[A-Z][A-Z0-9 ]*", text(keyword).upper()))

        def time(*keywords: str) -> float:
            number = re.search(r"\d+\.?\d*", text(*keywords))
            return time_unit * float(number[0]) if number else 0.0

        return cls(
            modality=text("Modality").upper(),
            description=text("SeriesDescription", "ProtocolName"),
            study_description=text("StudyDescription"),
            body_part=text("BodyPartExamined"),
            image_type=terms("ImageType"),
            technique=terms("ScanningSequence"),
            kernel=text("ConvolutionKernel"),
            echo_time=time("EffectiveEchoTime", "EchoTime"),
            repetition_time=time("RepetitionTime"),
            inversion_time=time("InversionTimes", "InversionTime"),
            has_agent=text("ContrastBolusAgent").lower() not in _NO_AGENT,
            day=header_date(*map(get, DATE_KEYWORDS)),
        )

    @classmethod
    def beside(cls, path: Path) -> "Protocol":
        """From the JSON file that dcm2niix and BIDS keep beside a scan, if there is a sound one."""
        with suppress(OSError, ValueError):
            stated = json.loads(path.with_name(f"{stem(path)}.json").read_bytes())
            if isinstance(stated, dict):
                return cls.of(stated.get, time_unit=1000)
        return cls()


def stem(path: Path) -> str:
    """A file's name without its suffix, of which .nii.gz is one."""
    return Path(re.sub(r"(?i)\.gz$", "", path.name)).stem


def words(text: str) -> str:
    """Lower-case words with one space between. What a scan was aligned to is left out."""
    text = re.sub(r"(?<![a-z])space-t[12]w?|[\W_](to|in|on)[\W_]?t[12]\w?", " ", text.lower())
    text = re.sub(r"\bw/o\b", "without", text).replace("+", " plus ").replace("*", "star ")
    return " ".join(re.findall(r"[^\W_]+", text))


def name_sequence(protocol: Protocol, names: Sequence[str] = ()) -> str:
    """The plain name of a scan, or "". `names` are those of its file and folders, innermost first.

    An outer folder may be named for a whole study, so the scan's timing goes before it.
    """
    if "LOCALIZER" in protocol.image_type:
        return LOCALISER
    described, own, *outer = (words(text) for text in (protocol.description, *(names or [""])))
    if name := _first(_MAPS, described) or _first(_MAPS, own):
        return name
    if modality := _MODALITIES.get(protocol.modality):
        return _with_phase(modality, described or own) if modality == "CT" else modality
    timed = _by_timing(protocol)
    if name := _by_words(described, protocol.modality):
        is_dual_echo = name == "T2" and timed == "PD"
        text = f"{described} {own}" if _by_words(own, protocol.modality) == name else described
        return timed if is_dual_echo else _with_agent(name, text, protocol.has_agent)
    if name := _by_words(own, protocol.modality):
        return _with_agent(name, own, False)
    if timed:
        return _with_agent(timed, described or own, protocol.has_agent)
    for text in outer:
        if name := _by_words(text, protocol.modality):
            return _with_agent(name, f"{text} {own}", False)
    return _first(_CONTRAST_PHASES, described or own)


def modality_of(name: str) -> str:
    """DICOM's code for the modality that a plain name implies, or ""."""
    family = name.partition("-")[0]
    known = (code for code, own in _MODALITIES.items() if own in (name, family))
    return next(known, "MR" if family in (*_MR_SEQUENCES, "T1C") else "")


def answers_to(name: str, wanted: str) -> bool:
    """Whether a user who types `wanted` means this name: flair, t1ce, or portal for CT-portal."""
    spellings = {wanted.casefold(), name_sequence(Protocol(), [wanted]).casefold()} - {""}
    if len(words(wanted).split()) > 1:  # "Ax FLAIR" picks among the FLAIRs
        spellings = {wanted.casefold()}
    return not spellings.isdisjoint((name.casefold(), name.casefold().partition("-")[2]))


def sequence_name(image: sitk.Image) -> str:
    """The plain name that the reader gave an image, or ""."""
    name = image.GetMetaData(SEQUENCE_KEY) if image.HasMetaDataKey(SEQUENCE_KEY) else ""
    return name if re.fullmatch(r"[A-Za-z][A-Za-z0-9-]{0,23}", name) else ""


def with_sequence_name(image: sitk.Image, name: str) -> sitk.Image:
    if name:
        image.SetMetaData(SEQUENCE_KEY, name)
    return image


def _first(patterns: dict[str, str], text: str) -> str:
    return next((name for name, pattern in patterns.items() if re.search(pattern, text)), "")


def _by_words(text: str, modality: str) -> str:
    return _first(_MR_SEQUENCES if modality == "MR" else _MR_SEQUENCES | _OTHER_MODALITIES, text)


def _by_timing(protocol: Protocol) -> str:
    """The weighting that an MR scan's times give it, by the textbook's ranges."""
    echo, repetition = protocol.echo_time, protocol.repetition_time
    inversion = protocol.inversion_time
    if "DIFFUSION" in protocol.image_type:
        return "ADC" if "ADC" in protocol.image_type else "DWI"
    if not (echo and repetition):
        return ""
    if "EP" in protocol.technique:
        return "EPI"
    if inversion >= 1500 and echo >= 60:
        return "FLAIR"
    if 0 < inversion < 300 and repetition >= 1500:
        return "STIR"
    if echo >= 60:
        return "T2"
    if "GR" in protocol.technique and echo >= 15:
        return "SWI"
    return "T1" if inversion or repetition < 1000 or "GR" in protocol.technique else "PD"


def _with_agent(name: str, text: str, has_agent: bool) -> str:
    if name == "CT":
        return _with_phase(name, text)
    text = re.sub(r"\b(with|without|no) (fs|fat)", "", text)
    if name != "T1" or re.search(_PLAIN, text):
        return name
    if phase := _first(_CONTRAST_PHASES, text):
        return f"T1C-{phase}"
    return "T1C" if has_agent or re.search(_ENHANCED, text) else name


def _with_phase(name: str, text: str) -> str:
    """A description that lists several phases names none of them."""
    patterns = {"plain": _PLAIN, **_CONTRAST_PHASES}
    phases = [phase for phase, pattern in patterns.items() if re.search(pattern, text)]
    return f"{name}-{phases[0]}" if len(phases) == 1 else name
