/* Arithmetic on more than 64 bits. The proved ranges keep every result within the type. */

static inline wide wide_from(int64_t x) { return x; }
static inline int64_t wide_low(wide x) { return (int64_t)x; }
static inline wide wide_add(wide a, wide b) { return a + b; }
static inline wide wide_sub(wide a, wide b) { return a - b; }
static inline wide wide_and(wide a, wide b) { return a & b; }
static inline wide wide_mul(wide a, wide b) { return a * b; }
static inline wide wide_product(int64_t a, int64_t b) { return (wide)a * b; }
static inline wide wide_left(wide x, int places) { return x * ((wide)1 << places); }
static inline wide wide_right(wide x, int places) { return x >> places; }
static inline int wide_compare(wide a, wide b) { return (a > b) - (a < b); }
