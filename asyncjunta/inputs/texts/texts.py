"""The distribution of a corpus's texts."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.random import Generator

from asyncjunta.core.checks import FilePath
from asyncjunta.core.names import Names
from asyncjunta.core.text import count
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.texts.corpus import Corpus
from asyncjunta.inputs.texts.loading import Loaded, from_memory, from_path
from asyncjunta.inputs.texts.options import TextOptions
from asyncjunta.inputs.texts.source import TextSource
from asyncjunta.inputs.texts.splitting import Tokenizer
from asyncjunta.readers.options import ReadOptions


class Texts(Distribution):
    """Texts to sample from, each as likely as the others. A function gets a list of `str`.

    `strings` is one text, an iterable of texts, or a DataFrame with the texts in `column`. A
    feature is a word, in any letter case, and a trial removes it wherever it stands. Each of
    `groups` maps a name to alternatives, such as ["he", "she"], which count as one feature and are
    swapped for each other instead. `tokenizer` replaces the rule for what a word is: it takes a
    text, and returns its words in order, or their (start, end) positions.
    """

    def __init__(
        self,
        strings: Any,
        *,
        column: str | None = None,
        groups: Mapping[str, Names] | None = None,
        tokenizer: Tokenizer | None = None,
    ) -> None:
        options = TextOptions(column=column, groups=groups, tokenizer=tokenizer)
        loaded = strings if isinstance(strings, Loaded) else from_memory(strings, options.column)
        alternatives = {
            name: [word.strip() for entry in entries for word in entry.split(",") if word.strip()]
            for name, entries in (options.groups or {}).items()
        }
        self._loaded = loaded
        self._corpus = Corpus(loaded.texts, alternatives, options.tokenizer)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        column: str | None = None,
        groups: Mapping[str, Names] | None = None,
        tokenizer: Tokenizer | None = None,
        **options: Unpack[ReadOptions],
    ) -> "Texts":
        """Read a folder with a text in each file, a table, or a file with a text on each line.

        A file is a table if it has a table's ending, or if `column` is given. That defaults to the
        only column, or to the one called text. `options` settle ambiguous files.
        """
        checked = TextOptions(column=column, groups=groups, tokenizer=tokenizer)
        loaded = from_path(Path(FilePath()("texts", path)), checked.column, options)
        return cls(loaded, groups=checked.groups, tokenizer=tokenizer)

    def __repr__(self) -> str:
        texts, size = len(self._corpus.texts), self._corpus.space.size
        return f"<Texts: {count(texts, 'text')} and {count(size, 'feature')}>"

    async def open(self, rng: Generator) -> Source:
        corpus = self._corpus
        source = TextSource(corpus, np.arange(len(corpus.texts)), self._loaded.columns)
        warnings = list(self._loaded.notes)
        if source.single:
            warnings.append(
                "There is one text, so the result is about that text alone. Other texts may be "
                "judged by other words."
            )
        if wordless := corpus.without_words():
            warnings.append(
                f"No word was found in {wordless:,} of {count(len(corpus.texts), 'text')}. No "
                "trial changes such a text, so it counts as keeping its output."
            )
        source.warnings = warnings
        return source
