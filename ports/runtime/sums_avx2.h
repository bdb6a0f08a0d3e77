#ifdef __AVX2__
/* Eight sums of 64 bits, of products of 32 bits by 32. */
typedef struct { __m256i even, odd; } eight_sums;

static inline __m256i eight_at(const void *words) { return _mm256_loadu_si256((const __m256i *)words); }
static inline __m256i eight_int16(const int16_t *words) {
    return _mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)words));
}
static inline __m256i eight_uint16(const uint16_t *words) {
    return _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)words));
}

static inline eight_sums eight_from(int64_t start) {
    const eight_sums sums = {_mm256_set1_epi64x(start), _mm256_set1_epi64x(start)};
    return sums;
}

static inline eight_sums eight_add(eight_sums sums, __m256i x, int32_t weight) {
    const __m256i h = _mm256_set1_epi64x(weight);
    sums.even = _mm256_add_epi64(sums.even, _mm256_mul_epi32(x, h));
    sums.odd = _mm256_add_epi64(sums.odd, _mm256_mul_epi32(_mm256_shuffle_epi32(x, 0xf5), h));
    return sums;
}

/* Stores bits `shift` and up, plus `whole`. With half an LSB added, a tie leaves no fraction. */
static inline void eight_store(int32_t *results, eight_sums sums, int shift, __m256i whole,
                               int ties_to_even) {
    const __m256i odd = _mm256_slli_epi64(sums.odd, 32 - shift);
    __m256i y = _mm256_blend_epi32(_mm256_srli_epi64(sums.even, shift), odd, 0xaa);
    y = _mm256_add_epi32(y, whole);
    if (ties_to_even) {
        const __m256i even = _mm256_slli_epi64(sums.even, 64 - shift);
        const __m256i fractions = _mm256_blend_epi32(odd, even, 0xaa); /* with neighbours swapped */
        const __m256i tie = _mm256_cmpeq_epi32(fractions, _mm256_setzero_si256());
        y = _mm256_andnot_si256(_mm256_srli_epi32(_mm256_shuffle_epi32(tie, 0xb1), 31), y);
    }
    _mm256_storeu_si256((__m256i *)results, y);
}
#endif
