"""Which files of a small C project does its build need?"""

from asyncjunta import Files, discover_sync
from asyncjunta_adapters import CommandOracle

PROJECT = {
    "Makefile": "greet: main.c src/words.c\n\t$(CC) -Iinclude -o $@ $^\n",
    "main.c": '#include <stdio.h>\n#include "words.h"\nint main(void) { puts(greeting()); }\n',
    "src/words.c": (
        '#if __has_include("local.h")\n#include "local.h"\n#else\n#define WORD "Hello"\n#endif\n'
        "const char *greeting(void) { return WORD; }\n"
    ),
    "src/old_words.c": 'const char *greeting(void) { return "Hail"; }\n',
    "include/words.h": "const char *greeting(void);\n",
    "include/local.h": '#define WORD "Howdy"\n',
    "include/unused.h": "#define UNUSED 1\n",
    "README": "Run make.\n",
}

oracle = CommandOracle(["make", "-C", "{}"], output_file="{}/greet")
print(discover_sync(oracle, Files(PROJECT), seed=1))
