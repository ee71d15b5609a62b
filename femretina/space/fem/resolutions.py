"""What `eye.resolution` means for finite elements. All of it is ours."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Resolution:
    """Element sizes as shares of the eye's radius, or of a feature's size."""

    retina: float
    elsewhere: float
    rim: float
    feature: float
    layers: int  # through cells that fill the retina
    growth: float  # of the size, per distance from a spot
    cable: float  # a layer's thickness, as a share of its cells' length constant


RESOLUTIONS = {
    "coarse": Resolution(0.18, 0.26, rim=0.08, feature=0.4, layers=2, growth=0.3, cable=0.3),
    "medium": Resolution(0.105, 0.18, rim=0.04, feature=0.2, layers=4, growth=0.25, cable=0.18),
    "fine": Resolution(0.06, 0.11, rim=0.014, feature=0.1, layers=6, growth=0.13, cable=0.11),
}


def on_meridian(usual: Resolution) -> Resolution:
    """Detail at a point costs far less than detail all round a ring."""
    return replace(
        usual, rim=0.15 * usual.rim, feature=0.6 * usual.feature, growth=0.7 * usual.growth
    )
