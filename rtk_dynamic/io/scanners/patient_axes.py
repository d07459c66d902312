"""How the patient lay in the scanner's axes: from the user, from the export, or assumed."""

from dataclasses import replace

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.core.orientation import IEC_AXES, PATIENT_POSITIONS, rtk_to_lps
from rtk_dynamic.core.scan import Scan


def with_patient_axes(scan: Scan, axes: tuple[str, ...] | None, given_position: str | None, in_lps: bool) -> Scan:
    """A scan as a scanner read it, with its `patient_axes`, and turned into them if `in_lps`.

    `axes` are the scanner's, if known. The fact `patient_position` may hold as little as "HF" or "FF".
    """
    if axes is None and given_position is None and not in_lps:
        return scan
    position, source, doubts = _position(scan, given_position)
    if axes is None:
        doubts = ["the geometry was taken to follow IEC 61217, which not all scanners do; see --scanner-axes"]
    facts = {
        "patient_position": position,
        "patient_position_from": source,
        "scanner_axes": list(axes or IEC_AXES),
        "orientation": "stated" if axes and source != "assumed" else "assumed",
    }
    to_lps = rtk_to_lps(position, axes or IEC_AXES)
    scan = replace(scan, patient_axes=to_lps, facts={**scan.facts, **facts})
    if not in_lps:  # the volume does not depend on the doubts then
        return scan
    geometry = transformed(scan.geometry, to_lps)
    return replace(scan, geometry=geometry, frame_of_reference="lps", warnings=(*scan.warnings, *doubts))


def _position(scan: Scan, given: str | None) -> tuple[str, str, list[str]]:
    """The position, where it came from, and warnings."""
    stated, source = scan.facts.get("patient_position", ""), scan.facts.get("patient_position_from", "export")
    if given and not given.startswith(stated):
        return given, "given", [f"the patient position is {given} as given, but {stated} by the {source}"]
    if given:
        return given, "given", []
    if stated in PATIENT_POSITIONS:
        return stated, source, []
    if stated in ("HF", "FF"):
        doubt = f"the export does not say whether the patient lay supine or prone; {stated}S is assumed"
        return f"{stated}S", source, [f"{doubt}, and --patient-position overrides it"]
    if stated:
        known = ", ".join(PATIENT_POSITIONS)
        raise InputError(
            f"the {source} gives the position {stated}, not one of {known}; choose with --patient-position"
        )
    doubt = "the export does not say how the patient lay; head first supine is assumed"
    return "HFS", "assumed", [f"{doubt}, and --patient-position overrides it"]
