"""Bringing a stored report up to the present format. A released step never changes."""

from collections.abc import Callable
from typing import Any

from asyncjunta.core.text import count, listing


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 2 stores the question in words, and the word that heads the answer."""
    settings = stored["settings"]
    title = str(stored["verdict"]).capitalize()
    title = {"Accept": "Accepted", "Reject": "Rejected"}.get(title, title)
    match stored["question"]:
        case "at_most_k":
            asked = f"Does the box depend on at most {count(settings['k'], 'feature')}?"
        case "allow":
            asked = f"Does the box depend only on {listing(settings['allow']) or 'nothing'}?"
        case "forbid":
            asked = f"Does the box ignore {listing(settings['forbid'])}?"
        case "discover":
            asked = "Which features does the box depend on?"
            title = "Found" if title == "Accepted" else title
        case other:
            raise ValueError(f"format 1 has no question {other!r}")
    return stored | {"asked": asked, "title": title}


MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_format_1}
"""For each earlier format, the step to the next one."""
