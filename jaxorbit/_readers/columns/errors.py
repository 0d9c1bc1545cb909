"""Whether a name looks like that of an error or a correlation, and of what."""

import re
from typing import NamedTuple

from jaxorbit._readers.columns.compounds import tokens

_SHORT = r"err(?:or)?s?|sigmas?|uncert[a-z]*|std(?:d?ev|err)?|variances?|covar(?:iance)?s?|correl(?:ation)?s?|pearson"
_KINDS = {
    "correlation": re.compile(r"corr?|correl(?:ation)?s?|corrcoeff?|pearson"),
    "covariance": re.compile(r"cov|covar(?:iance)?s?|cxy"),
    "weight": re.compile(r"weights?|wg?h?ts?|ivar|invvar|poids|gewicht|peso"),
    "error": re.compile(
        r"err(?:or)?s?|sig|sigmas?|unc|uncert[a-z]*|std(?:d?ev|err)?|sd|sem|var|variances?|ellipse"
        r"|fehler|incert[a-z]*"
    ),
    "scatter": re.compile(r"rms|scatter|precision|accuracy|dev|deviation|tolerance|spread"),
}
# Within a run of letters, only spellings that few other words contain.
_INSIDE = re.compile(
    rf"(^(?:{_SHORT}|sig(?!n)|unc(?!o|al)|cov(?!er)|corr(?!ec))|(?:{_SHORT}|corr|cov|(?<![fr])unc)$|error|weights?$|^weight(?!ed))"
)
_OTHER_THINGS = re.compile(
    r"(?!image)[a-z]*mag[a-z]*|[a-z]*(?:flux|contrast|vel(?:ocity|ocities)?|scale|phot)[a-z]*|[a-z]?rv[a-z]?|vr(?:ad)?"
    r"|wave[a-z]*|wl|lam(?:bda)?|freq[a-z]*|teff|temp[a-z]*|bright[a-z]*|ratio|(?:d|delta)m|plx|parallax|pm(?:ra|de)[a-z]*"
    r"|mu|proper|mass|period|time|epoch|date|[bhm]?jd|fwhm|seeing|strehl|colou?r|vsini|logg|feh|diam[a-z]*|vis[a-z]*"
    r"|lum[a-z]*|airmass|snr|ew|bis|(?:d|delta)?[uvigzjhklm][sp]?|(?:d|delta)[br]|nm|km|kms|pc|au|flag|code|bary[a-z]*"
)


class Likeness(NamedTuple):
    kind: str  # "error", "correlation", "covariance", "weight", "bound" or "scatter"
    subject: list[str]  # the rest of the name

    def is_of_other_things(self) -> bool:
        """Whether the subject is plainly no position: a magnitude, a velocity, a wavelength and the like."""
        words = [word for word in self.subject if word not in ("delta", "d") and not word.isdigit()]
        # A lone letter is a band only if it is all there is: "sep_b" is the separation of planet b.
        return any(_OTHER_THINGS.fullmatch(word) for word in words if len(word) > 1 or len(words) == 1)


def likeness(name: str) -> Likeness | None:
    words = [part for token in tokens(name) for part in _INSIDE.split(token) if part]
    for kind, pattern in _KINDS.items():
        if any(map(pattern.fullmatch, words)):
            return Likeness(kind, [word for word in words if not pattern.fullmatch(word)])
    if words[:1] == ["w"] and "".join(words[1:]) in ("", "rho", "sep", "theta", "pa", "pos", "obs"):
        return Likeness("weight", words[1:])
    if len(words) > 1 and words[0] in ("e", "s"):  # CDS's prefixes
        return Likeness("error", words[1:])
    return Likeness("error", words) if re.search(r"±|\+/-", name) else None
