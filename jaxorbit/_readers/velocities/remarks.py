"""The units that a table's comments give to its velocities and their errors."""

import re
from collections import defaultdict

from jaxorbit._readers.columns.compounds import tokens
from jaxorbit._readers.columns.prose import Mention, mentions
from jaxorbit._readers.columns.units import SPEED
from jaxorbit._readers.sheet import Sheet

_VELOCITY = re.compile(r"\b(?:rvs?[12ab]?|rvel|v|vr|vrad[12]?|(?:mn)?vel|velocit(?:y|ies)|values?|all)\b")
_ERROR = re.compile(r"\b(?:err\w*|uncertaint\w+|sigma|s?e rv\w*|svrad)\b")
_BOTH = re.compile(r"\b(?:and|with|including)\b|[,&]")
# Speeds that are not those of the table, and the words that make a velocity one of them.
_OTHER_SPEED = re.compile(
    r"\b(?:systemic|rotation\w*|project\w+|earth|micro\w*|macro\w*|escape|mean|median|absolute) (?:radial )?"
    r"(?:velocit\w+|rv)|(?:velocity|rv) (?:offset|zero|correction|semi|amplitude|jitter|drift|precision|rms)\w*"
    r"|\bv ?sin ?i|fwhm|\bbis\w*|\bberv|\bbc\b|gamma|drift|correction|jitter|\brms|width|span\b|offset|zero.?point"
    r"|amplitude|\bk ?[12]?\b|resolution|precision|broadening|\bccf|\bdlw|\bcrx|o-c|residual"
)


def units_in_comments(sheet: Sheet, others: list[str]) -> dict[str, list[Mention]]:
    """By whether they are of the "values" or the "errors". `others` are the names of columns that hold neither."""
    words = {word for name in others for word in tokens(name)[:1] if len(word) > 1}
    found = defaultdict(list)
    for mention in mentions(sheet.comments, SPEED):
        rest = _OTHER_SPEED.sub(" ", mention.subject)
        is_named, is_error = _VELOCITY.search(_ERROR.sub(" ", rest)), _ERROR.search(rest)
        is_of_another = rest != mention.subject or words & set(re.findall(r"\w+", rest))
        if (is_of_another and not (is_named and _BOTH.search(rest))) or (mention.bare and not is_named):
            continue
        found["errors" if is_error and not (is_named and _BOTH.search(rest)) else "values"].append(mention)
    return found
