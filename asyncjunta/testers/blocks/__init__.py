"""The block testers of Xiaojin Zhang, *Near-Optimal Algorithm for Distribution-Free Junta Testing*,
and the two that the paper compares itself with.

Inputs are int8 arrays of bits. A block is known by a distinguishing `Pair`, whose `b` is its `a`
with exactly that block flipped. Answers may be of any number of classes.
`docs/arguments/block-testers.md` has the proofs and each departure from the paper's pseudocode.
"""

from asyncjunta.testers.blocks.literal import is_literal
from asyncjunta.testers.blocks.loop import expected_queries, liu, zhang
from asyncjunta.testers.blocks.orientation import find_literal, where_is_the_literal
from asyncjunta.testers.blocks.pairs import distinguish
from asyncjunta.testers.blocks.relevant import find_relevant_block
from asyncjunta.testers.blocks.search import block_binary_search
from asyncjunta.testers.blocks.two_sided import bshouty
from asyncjunta.testers.blocks.uniform import uniform_junta
from asyncjunta.testers.context import Pair

__all__ = [
    "Pair",
    "block_binary_search",
    "bshouty",
    "distinguish",
    "expected_queries",
    "find_literal",
    "find_relevant_block",
    "is_literal",
    "liu",
    "uniform_junta",
    "where_is_the_literal",
    "zhang",
]
