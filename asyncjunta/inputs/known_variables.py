"""Variables that many programs and builds read, with values that they really take.

The first value of each is the one that is likeliest to differ from having it unset.
"""

_LOCALES = ("de_DE.UTF-8", "C.UTF-8")

KNOWN: dict[str, tuple[str, ...]] = {
    "TZ": ("JST-9", "America/New_York"),
    "SOURCE_DATE_EPOCH": ("1000000000", "0"),
    "LC_ALL": (*_LOCALES, "C"),
    "LANG": _LOCALES,
    "LC_COLLATE": _LOCALES,
    "LC_CTYPE": _LOCALES,
    "LC_MESSAGES": _LOCALES,
    "LC_NUMERIC": _LOCALES,
    "LC_TIME": _LOCALES,
    "LANGUAGE": ("de",),
    "HOME": ("/nonexistent",),
    "XDG_CONFIG_HOME": ("/nonexistent",),
    "USER": ("nobody",),
    "LOGNAME": ("nobody",),
    "HOSTNAME": ("builder",),
    "SHELL": ("/bin/sh",),
    "TERM": ("xterm", "dumb"),
    "COLUMNS": ("20", "200"),
    "LINES": ("5",),
    "PAGER": ("cat",),
    "NO_COLOR": ("1",),
    "CLICOLOR_FORCE": ("1",),
    "POSIXLY_CORRECT": ("1",),
    "CI": ("true",),
    "TIME_STYLE": ("long-iso",),
    "QUOTING_STYLE": ("c",),
    "BLOCK_SIZE": ("1M",),
    "CC": ("gcc",),
    "CXX": ("g++",),
    "CFLAGS": ("-O2",),
    "CXXFLAGS": ("-O2",),
    "CPPFLAGS": ("-DNDEBUG",),
    "LDFLAGS": ("-s",),
    "MAKEFLAGS": ("-k",),
    "PYTHONHASHSEED": ("1", "2"),
}
