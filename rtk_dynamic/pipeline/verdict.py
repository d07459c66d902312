"""The one verdict on a motion that a method has found: whether to believe it, and if not, what else it may be."""

from typing import Literal, NamedTuple, TypedDict

# Fractions of the mismatch between the views that a motion must explain, unless a test against its rivals speaks for
# it. Both were tuned on the moving and the still cases of docs/accuracy.md.
NO_MOTION, DOUBTFUL = 0.1, 0.3

CAUSES = {
    "gantry": "The mismatch follows the gantry's angle. A sagging gantry, another error in the geometry, scatter or a "
    "body beyond the field would do that, and so would a slow drift",
    "jitter": "The mismatch jumps from view to view. A shaking panel or wrong gantry angles would do that",
    "edges": "The mismatch lies across the axis alone. A couch that is seen edge on, metal, saturated rays or a body "
    "beyond the field would do that",
    "shift": "The whole patient seems to shift, without breathing. A couch that moves or a sagging gantry would "
    "look the same",
    "unsettled": "The paths were still changing on the finest voxels, so others fit nearly as well. A sigh, a cough, "
    "a change between breathing with the belly and with the chest, or a gantry that sags would do that",
    "layers": "More layers may move than were given, or they bend; try more layers, or the space smooth",
    "angles": "The body seems to turn about the rotation axis in step with the gantry. A wrong step between the angles "
    "would look the same",
    "pitch": "The body seems to move along the axis in step with the helix. A wrong pitch, or a wrong magnification, "
    "would look the same",
    "offset": "The body seems to circle with the gantry. A wrong offset of the panel or of the rotation axis would "
    "look the same",
    "tilt": "The body seems to wobble with the gantry. A tilted panel or rotation axis, or a panel that is displaced "
    "along the axis, would look the same",
}


class Verdict(TypedDict):
    """`explained` is the fraction of the mismatch that the best estimate explains; `cause` is a key of CAUSES."""

    motion: Literal["found", "doubtful", "none"]
    explained: float
    cause: str | None


class Support(NamedTuple):
    """What a method has measured of its motion.

    `against_rivals` is how it did against what could mimic it: "clear", "narrow" or "lost"; None if it met no rival.
    """

    explained: float
    against_rivals: Literal["clear", "narrow", "lost"] | None = None
    cause: str | None = None


def verdict_on(support: Support) -> Verdict:
    explained, outcome, cause = support
    if outcome == "lost" or (outcome is None and explained < NO_MOTION):
        return Verdict(motion="none", explained=explained, cause=cause)
    if outcome == "narrow" or (outcome is None and explained < DOUBTFUL):
        return Verdict(motion="doubtful", explained=explained, cause=cause)
    return Verdict(motion="found", explained=explained, cause=None)


def warnings_of(verdict: Verdict) -> list[str]:
    explains = f"explains {max(verdict['explained'], 0):.0%} of the mismatch between the views"
    cause = f" {CAUSES[verdict['cause']]}." if verdict["cause"] else ""
    if verdict["motion"] == "none":
        return [f"No motion was found, and the volume is not compensated. The best estimate {explains}.{cause}"]
    if verdict["motion"] == "doubtful":
        return [f"The motion is doubtful: it {explains}.{cause} Compare the volume with the static one."]
    return []
