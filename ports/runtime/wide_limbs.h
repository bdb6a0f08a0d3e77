/* Arithmetic on more than 64 bits. The proved ranges keep every result within the type. */

static inline uint32_t wide_sign(wide x) { return 0u - (x.limb[WIDE_LIMBS - 1] >> 31); }

static inline wide wide_from(int64_t x) {
    wide y;
    y.limb[0] = (uint32_t)x;
    y.limb[1] = (uint32_t)((uint64_t)x >> 32);
    for (int k = 2; k < WIDE_LIMBS; k++) y.limb[k] = 0u - (y.limb[1] >> 31);
    return y;
}

static inline int64_t wide_low(wide x) { return (int64_t)((uint64_t)x.limb[1] << 32 | x.limb[0]); }

static inline wide wide_add(wide a, wide b) {
    uint64_t carry = 0;
    for (int k = 0; k < WIDE_LIMBS; k++) {
        carry = (carry >> 32) + a.limb[k] + b.limb[k];
        a.limb[k] = (uint32_t)carry;
    }
    return a;
}

static inline wide wide_sub(wide a, wide b) {
    uint64_t carry = (uint64_t)1 << 32;
    for (int k = 0; k < WIDE_LIMBS; k++) {
        carry = (carry >> 32) + a.limb[k] + (uint32_t)~b.limb[k];
        a.limb[k] = (uint32_t)carry;
    }
    return a;
}

static inline wide wide_and(wide a, wide b) {
    for (int k = 0; k < WIDE_LIMBS; k++) a.limb[k] &= b.limb[k];
    return a;
}

static inline wide wide_mul(wide a, wide b) {
    wide y = wide_from(0);
    for (int j = 0; j < WIDE_LIMBS; j++) {
        uint64_t carry = 0;
        for (int k = j; k < WIDE_LIMBS; k++) {
            carry = (carry >> 32) + y.limb[k] + (uint64_t)a.limb[j] * b.limb[k - j];
            y.limb[k] = (uint32_t)carry;
        }
    }
    return y;
}

static inline wide wide_product(int64_t a, int64_t b) { return wide_mul(wide_from(a), wide_from(b)); }

static inline wide wide_left(wide x, int places) {
    wide y;
    for (int k = 0; k < WIDE_LIMBS; k++) {
        const int from = k - places / 32;
        const uint64_t upper = from >= 0 ? x.limb[from] : 0, lower = from > 0 ? x.limb[from - 1] : 0;
        y.limb[k] = (uint32_t)((upper << 32 | lower) >> (32 - places % 32));
    }
    return y;
}

static inline wide wide_right(wide x, int places) {
    wide y;
    for (int k = 0; k < WIDE_LIMBS; k++) {
        const int from = k + places / 32;
        const uint64_t lower = from < WIDE_LIMBS ? x.limb[from] : wide_sign(x);
        const uint64_t upper = from + 1 < WIDE_LIMBS ? x.limb[from + 1] : wide_sign(x);
        y.limb[k] = (uint32_t)((upper << 32 | lower) >> places % 32);
    }
    return y;
}

static inline int wide_compare(wide a, wide b) {
    if (wide_sign(a) != wide_sign(b)) return wide_sign(a) ? -1 : 1;
    for (int k = WIDE_LIMBS - 1; k >= 0; k--)
        if (a.limb[k] != b.limb[k]) return a.limb[k] > b.limb[k] ? 1 : -1;
    return 0;
}
