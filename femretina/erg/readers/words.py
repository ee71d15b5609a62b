"""What free text says of an eye or a stimulus. Only words that we know come out of it."""

import re
from typing import Any

from femretina.erg.recording import ElectrodeKind, Stimulus
from femretina.meshes.optics import Side

_NUMBER = r"(?<![\d.,])([-+]?(?:\d{1,5}(?:[.,]\d{1,9})?|[.,]\d{1,9})(?:e[-+]?\d)?)"
_SIDES: dict[Side, str] = {"right": "od|re|r|right|righteye", "left": "os|le|l|left|lefteye"}
_ELECTRODES: dict[ElectrodeKind, str] = {
    "skin": "sensor ?strip|skin",
    "thread": "dtl|thread|fib[er]{2}",
    "lens": "burian|jet|lens",
}
_MARKER = r"([abcdi]|phnr|(op|peak|trough|[abnp]) ?\d{1,2}|peak|trough)([- ]?wave)?"


def _plain(text: str) -> str:
    return text[:500].lower().replace("−", "-").replace("_", " ").replace("²", "2")


def eye_in(text: str) -> Side | None:
    plain = _plain(text)
    found = [side for side, words in _SIDES.items() if re.search(rf"\b({words})\d?\b", plain)]
    return found[0] if len(found) == 1 else None


def electrode_in(text: str) -> ElectrodeKind | None:
    return next((k for k, words in _ELECTRODES.items() if re.search(words, _plain(text))), None)


def colour_in(text: str) -> str:
    found = re.search(r"\b(white|red|green|blue|amber|uv)(?![a-z])", _plain(text))
    return found[1] if found else "other"


def marker_name(text: str, number: int) -> str:
    found = re.fullmatch(_MARKER, text, re.IGNORECASE)
    if not found:
        return f"marker{number}"
    return found[1].lower() if len(found[1]) == 1 else found[1]


def stimulus_in(text: str) -> Stimulus:
    """From a heading or description such as "LA 3 cd.s/m2 30 Hz Flicker"."""
    plain = _plain(text)
    found: dict[str, Any] = {}

    def take(key: str, pattern: str) -> None:
        if key not in found and (match := re.search(pattern, plain)):
            value = float(match[1].replace(",", "."))
            value = 10 ** min(value, 9) if "log" in match[0] else value
            if 0 < value < 1e7:
                found[key] = value

    dark, light = (
        re.search(rf"(?<![a-z])({words})", plain)
        for words in ("da(?![a-z])|dark|scotopic", "la(?![a-z])|light.?adapt|photopic")
    )
    if bool(dark) != bool(light):
        found["adaptation"] = "dark" if dark else "light"
    take("flash_cd_s_per_m2", rf"{_NUMBER} ?(?:log ?)?\(?cd\W{{0,3}}s")
    take("flash_td_s", rf"{_NUMBER} ?(?:log ?)?\(?td\W{{0,3}}s")
    if "flash_td_s" not in found:
        take("flash_cd_s_per_m2", rf"(?<![a-z])[dl]a ?{_NUMBER}(?![\d.,]| ?(?:hz|log|db|cd|td))")
    if found.keys() & {"flash_cd_s_per_m2", "flash_td_s"}:
        take("background_cd_per_m2", rf"{_NUMBER} ?cd ?/ ?m")
    elif re.search(r"\bcw\b|on.?off|long flash|\d ?cd ?/ ?m", plain):
        found["is_long"] = True
    if not re.search(r"filter|pass|band|sampl|rate|notch|\d ?(-|to) ?\d+ ?hz", plain):
        take("frequency_hz", rf"{_NUMBER} ?hz")
    if re.search(r"\b(red|green|blue|amber|uv)\b", plain):
        found["flash_colour"] = colour_in(plain)
    return Stimulus(**found)  # type: ignore[typeddict-item]
