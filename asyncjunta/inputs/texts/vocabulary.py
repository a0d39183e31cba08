"""The features of texts, by name: groups of alternatives first, and then words."""

import difflib
from collections.abc import Mapping, Sequence

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.inputs.texts.spelling import fold, in_lower_case
from asyncjunta.inputs.texts.splitting import word_spans
from asyncjunta.readers.user_file import quote

_NOT_THE_GROUP = " (word)"
"""Ends the name of a word that is spelt like the name of a group to which it does not belong."""


class Vocabulary:
    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.names = list(groups)
        self.groups = [list(members) for members in groups.values()]
        """The alternatives of each group. A group's place here is also its feature number."""
        self.members = [member for members in self.groups for member in members]
        self._words: dict[str, int] = {}
        self._groups: dict[str, int] = {}
        self._places: dict[str, int] = {}
        for feature, (name, members) in enumerate(groups.items()):
            if self._groups.setdefault(fold(name), feature) != feature:
                raise UsageError(f"{OPTION.groups}: two groups are named {quote(name)}.")
            if len(members) < 2:
                raise UsageError(
                    f"{OPTION.groups}: {quote(name)} needs two or more words to swap for each "
                    "other, such as he,she."
                )
            for place, member in enumerate(members):
                if fold(member) in self._words:
                    raise UsageError(
                        f"{OPTION.groups}: {quote(member)} is listed twice. A word can be in one "
                        "group only, and its case does not matter."
                    )
                self._words[fold(member)] = feature
                self._places[fold(member)] = place

    def add(self, spelling: str) -> int:
        """The feature of a word, which becomes a new one if it is not known."""
        key = fold(spelling)
        if key not in self._words:
            self._words[key] = len(self.names)
            name = in_lower_case(spelling)
            name = key if name == key else name  # One string serves as both, to save memory.
            self.names.append(name + _NOT_THE_GROUP if key in self._groups else name)
        return self._words[key]

    def feature_of(self, spelling: str) -> int | None:
        """The feature of a word that stands in a text."""
        return self._words.get(fold(spelling))

    def named(self, name: str) -> int | None:
        """The feature that a user or a report means by a name. A member stands for its group."""
        key = fold(name)
        if key in self._groups:
            return self._groups[key]
        return self._words.get(fold(self.word_in(name)))

    def word_in(self, name: str) -> str:
        """The word that is called so."""
        word = name.removesuffix(_NOT_THE_GROUP)
        return word if fold(word) in self._groups else name

    def starting_with(self, prefix: str) -> list[int]:
        key = fold(prefix)
        known = (*self._groups.items(), *self._words.items())
        return sorted({feature for each, feature in known if each.startswith(key)})

    def near(self, text: str, place: int) -> list[int]:
        """The groups, and then the words that are spelt around a place in a text, longest first.
        It reads the whole vocabulary."""
        reach = max(map(len, self._words))
        window = fold(text[max(0, place - reach) : place + reach])
        found = sorted((key for key in self._words if key in window), key=len, reverse=True)
        return [*range(len(self.groups)), *(self._words[key] for key in found)]

    def usual_spelling(self, spelling: str) -> str:
        """One spelling for all those of a known word."""
        feature = self._words[fold(spelling)]
        if feature < len(self.groups):
            return self.alternative(feature, spelling, 0)
        return self.word_in(self.names[feature])

    def alternative(self, group: int, spelling: str, shift: int) -> str:
        """The member of a group that comes `shift` places after this one, counting in a circle."""
        members = self.groups[group]
        return members[(self._places[fold(spelling)] + shift) % len(members)]

    def why_unknown(self, name: str) -> str:
        """The message for a name that is no feature."""
        problem, key = f"No text holds the word {quote(name)}.", fold(name)
        if len(word_spans(name)) > 1:
            return (
                f"{problem} It would count as several words. To test them as one, put it in "
                f"{OPTION.groups} with its alternatives, or give a {OPTION.tokenizer}."
            )
        similar = [each for each in (*self._groups, *self._words) if each[:1] == key[:1]]
        for close in difflib.get_close_matches(key, similar, n=1, cutoff=0.8):
            feature = self._groups[close] if close in self._groups else self._words[close]
            return f"{problem} Did you mean {quote(self.names[feature])}?"
        return problem
