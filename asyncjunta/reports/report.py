"""`Report`: what a run found, with the methods that save and show it."""

import os
from typing import Self

from asyncjunta.reports import storage
from asyncjunta.reports.model import ReportData


class Report(ReportData):
    """The outcome of a run. docs/reference/reports.md describes every field.

    The renderers are imported when they are first used, since they are slow to load.
    """

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a JSON report, or the report inside a finished journal."""
        return cls(**vars(storage.load(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report atomically: as a page if the name ends in .html, else as JSON."""
        storage.write_atomically(path, self.to_html() if storage.is_page(path) else self.to_json())

    def to_json(self) -> str:
        return storage.dumps(storage.to_dict(self))

    def to_html(self) -> str:
        from asyncjunta.reports.html import page

        return page(self)

    def assert_accepted(self) -> None:
        """Fail a test, showing the reason and the witnesses, unless the verdict is 'accept'."""
        __tracebackhide__ = True
        if self.verdict != "accept":
            raise AssertionError(str(self))

    def __bool__(self) -> bool:
        """True only for 'accept', so that `assert report` cannot pass by accident."""
        return self.verdict == "accept"

    def __str__(self) -> str:
        from asyncjunta.reports.terminal import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Report {self.verdict}: {self.reason!r}>"

    def _repr_html_(self) -> str:
        from asyncjunta.reports.html import fragment

        return fragment(self)
