"""One answer so far."""

from dataclasses import dataclass

from napari_stmorph.appearance.protocol import Appearance
from napari_stmorph.appearance.self_similarity import SelfSimilarity
from napari_stmorph.model.fine import FineVelocity
from napari_stmorph.model.flow import Flow
from napari_stmorph.search.inference import Amounts
from napari_stmorph.search.pyramid import Pyramid


@dataclass(frozen=True, eq=False)
class Channel:
    """One sequence of both visits, posed, and how its two images are compared."""

    pyramid: Pyramid
    appearance: Appearance


@dataclass(frozen=True, eq=False)
class Candidate:
    """The channels, of which the first leads, and the velocities that they share.

    The rest tells of the descents that led here. `penalty` and `noise` are None unless they
    compared intensities, `fem_steps` unless they used finite elements, and `amounts` unless they
    found a fine velocity.
    """

    channels: tuple[Channel, ...]
    flow: Flow
    fine: FineVelocity | None = None
    amounts: Amounts | None = None
    penalty: float | None = None
    noise: float | None = None
    fem_steps: int | None = None
    stalled: bool = False

    @property
    def pyramid(self) -> Pyramid:
        return self.channels[0].pyramid

    @property
    def across_contrasts(self) -> bool:
        return isinstance(self.channels[0].appearance, SelfSimilarity)
