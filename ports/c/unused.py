"""Leaves out the run-time functions that a program does not call. Clang warns of them."""

import re

# With the comment above it. Its body is on one line, or ends with a brace in the first column.
_INLINE = re.compile(
    r"(?m)^(?:/\*.*\*/\n)?static inline \w+ (\w+)\([^{]*\{(?: .*\}|\n(?:.*\n)*?\})\n"
)


def called_only(runtime: str, callers: str) -> str:
    """`runtime` with only those inline functions that `callers` needs, directly or not."""
    needed = set(re.findall(r"\w+", callers))
    # A function comes after those that it calls.
    for function in reversed([*_INLINE.finditer(runtime)]):
        if function[1] in needed:
            needed |= set(re.findall(r"\w+", function[0]))
    kept = _INLINE.sub(lambda function: function[0] * (function[1] in needed), runtime)
    return re.sub(r"\n{3,}", "\n\n", kept)
