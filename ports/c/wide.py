"""The C of `wide`, the integer type of whatever does not fit 64 bits."""

from beamdsp.ports.c.code import runtime

_LIMB_BITS = 32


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


def wide_functions(bits: int, *, native: bool) -> str:
    limbs = f"#define WIDE_LIMBS {-(-bits // _LIMB_BITS)}\n\n{runtime('wide_limbs.h')}"
    if not native:
        return limbs
    return f"#ifdef __SIZEOF_INT128__\n{runtime('wide_native.h')}#else\n{limbs}#endif\n"
