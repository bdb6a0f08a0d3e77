"""The C of `wide`, the integer type of whatever does not fit 64 bits."""

from beamdsp.ports.c.code import runtime
from beamdsp.ports.c.unused import called_only

_LIMB_BITS = 32
# Hundreds of inlined copies of wider arithmetic take a compiler minutes.
_WIDEST_INLINED = 128
_OUT_OF_LINE = """\
#ifdef __GNUC__
#define OUT_OF_LINE __attribute__((noinline))
#else
#define OUT_OF_LINE
#endif

"""


def wide_type(bits: int, name: str, *, native: bool) -> str:
    """With `native`, a compiler's own 128-bit type is used where there is one."""
    limbs = f"typedef struct {{ uint32_t limb[{-(-bits // _LIMB_BITS)}]; }} {name};"
    comment = "/* Two's complement, the lowest 32 bits first. */"
    if not native:
        return f"{comment}\n{limbs}\n"
    return (
        f"#ifdef __SIZEOF_INT128__\n__extension__ typedef __int128 {name};\n"
        f"#else\n{comment}\n{limbs}\n#endif\n"
    )


def wide_functions(bits: int, callers: str, *, native: bool) -> str:
    limbs, own = (called_only(runtime(f"wide_{kind}.h"), callers) for kind in ("limbs", "native"))
    if bits > _WIDEST_INLINED:
        limbs = _OUT_OF_LINE + limbs.replace("static inline", "OUT_OF_LINE static")
    limbs = f"#define WIDE_LIMBS {-(-bits // _LIMB_BITS)}\n\n{limbs}"
    return f"#ifdef __SIZEOF_INT128__\n{own}#else\n{limbs}#endif\n" if native else limbs
