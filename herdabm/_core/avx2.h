/* The two loops of lanes.pyx in AVX2. Each must give the bits of its portable twin there.

   Only these functions are compiled for AVX2, and they are called only where has_avx2() holds.
   Other processors and compilers get stubs. */

#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

enum { LANES = 4, BATCH = 16, BLOCK = 1024, LAYER_SHIFT = 53 }; /* as in lanes.pxd */

#define AVX2 static inline __attribute__((target("avx2")))

static int has_avx2(void) { return __builtin_cpu_supports("avx2"); }

AVX2 __m256d magnitude(__m256d value) { return _mm256_andnot_pd(_mm256_set1_pd(-0.0), value); }

/* The edges of two layers, each beside the next one in. Plain loads are faster than a gather. */
AVX2 __m256d two_edges(const double *first, const double *second) {
    __m256d low = _mm256_castpd128_pd256(_mm_loadu_pd(first));
    return _mm256_insertf128_pd(low, _mm_loadu_pd(second), 1);
}

/* Write four ziggurat values, and return a bit for each that lies in its layer's rim. */
AVX2 int four_values(__m256i random, const double *edge, uint64_t *words, double *values) {
    _mm256_storeu_si256((__m256i *)words, random);
    /* AVX2 converts no 64-bit integers, so the low bits become the digits of a number in (2, 4). */
    __m256i digits = _mm256_and_si256(random, _mm256_set1_epi64x(0x000FFFFFFFFFFFFF));
    digits = _mm256_or_si256(digits, _mm256_set1_epi64x(0x4000000000000001));
    __m256d unit = _mm256_sub_pd(_mm256_castsi256_pd(digits), _mm256_set1_pd(3));
    /* Reading the words back is cheaper than the shuffles that a compiler would prefer. */
    const volatile uint64_t *word = words;
    __m256d even = two_edges(edge + (word[0] >> LAYER_SHIFT), edge + (word[2] >> LAYER_SHIFT));
    __m256d odd = two_edges(edge + (word[1] >> LAYER_SHIFT), edge + (word[3] >> LAYER_SHIFT));
    __m256d value = _mm256_mul_pd(unit, _mm256_unpacklo_pd(even, odd));
    _mm256_storeu_pd(values, value);
    return _mm256_movemask_pd(
        _mm256_cmp_pd(magnitude(value), _mm256_unpackhi_pd(even, odd), _CMP_GE_OQ));
}

AVX2 int avx2_ziggurat(const uint64_t *seeds, const double *edge, double *values, uint64_t *rims) {
    const __m256i *starts = (const __m256i *)seeds;
    const __m256i left_by_24 = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(5, 6, 7, 0, 1, 2, 3, 4, 13, 14, 15, 8, 9, 10, 11, 12));
    __m256i a = _mm256_loadu_si256(starts), b = _mm256_loadu_si256(starts + 1);
    __m256i c = _mm256_loadu_si256(starts + 2), counter = _mm256_setzero_si256();
    uint64_t words[LANES];
    int n_rims = 0;
    for (size_t first = 0; first < BLOCK; first += LANES) {
        __m256i random = _mm256_add_epi64(_mm256_add_epi64(a, counter), b);
        counter = _mm256_add_epi64(counter, _mm256_set1_epi64x(1));
        a = _mm256_xor_si256(b, _mm256_srli_epi64(b, 11));
        b = _mm256_add_epi64(c, _mm256_slli_epi64(c, 3));
        c = _mm256_add_epi64(_mm256_shuffle_epi8(c, left_by_24), random);
        int in_rim = four_values(random, edge, words, values + first);
        for (; __builtin_expect(in_rim, 0); in_rim &= in_rim - 1) {
            int lane = __builtin_ctz(in_rim);
            rims[n_rims++] = (first + lane) << 32 | words[lane] >> LAYER_SHIFT;
        }
    }
    return n_rims;
}

/* How far four flips have moved the count after each, by their signs. */
#define STEP(signs, i) (1 - 2 * ((signs) >> (i) & 1))
#define SUMS(s) {STEP(s, 0), STEP(s, 0) + STEP(s, 1), STEP(s, 0) + STEP(s, 1) + STEP(s, 2), \
                 STEP(s, 0) + STEP(s, 1) + STEP(s, 2) + STEP(s, 3)}
static const double PARTIAL_SUMS[16][4] __attribute__((aligned(32))) = {
    SUMS(0), SUMS(1), SUMS(2),  SUMS(3),  SUMS(4),  SUMS(5),  SUMS(6),  SUMS(7),
    SUMS(8), SUMS(9), SUMS(10), SUMS(11), SUMS(12), SUMS(13), SUMS(14), SUMS(15),
};

/* Make four flips, and return the pairs of opponents after each. */
AVX2 __m256d four_flips(__m256d draws, __m256d *count, __m256d total) {
    const double *sums = PARTIAL_SUMS[_mm256_movemask_pd(draws)];
    __m256d counts = _mm256_add_pd(*count, _mm256_load_pd(sums));
    *count = _mm256_add_pd(*count, _mm256_broadcast_sd(sums + 3));
    return _mm256_mul_pd(counts, _mm256_sub_pd(total, counts));
}

AVX2 __m256d eight_waits(const double *draws, __m256d *count, __m256d total) {
    __m256d first = _mm256_loadu_pd(draws), second = _mm256_loadu_pd(draws + 4);
    __m256d early = four_flips(first, count, total), late = four_flips(second, count, total);
    first = _mm256_mul_pd(magnitude(first), late);
    second = _mm256_mul_pd(magnitude(second), early);
    return _mm256_div_pd(_mm256_add_pd(first, second), _mm256_mul_pd(early, late));
}

AVX2 int avx2_batches(
    const double *draws, int n_draws, int64_t *count, double *time,
    int64_t total, int64_t low, int64_t high, double horizon, double last_start, double mean_wait
) {
    __m256d counts = _mm256_set1_pd((double)*count), totals = _mm256_set1_pd((double)total);
    int64_t reached = *count;
    double now = *time;
    int used = 0;
    while (now < last_start && used + BATCH <= n_draws
           && low + BATCH < reached && reached < high - BATCH) {
        __m256d first = eight_waits(draws + used, &counts, totals);
        __m256d four = _mm256_add_pd(first, eight_waits(draws + used + 8, &counts, totals));
        __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
        double later = now + mean_wait * _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
        if (!(later <= horizon))
            break;
        now = later;
        used += BATCH;
        reached = _mm_cvttsd_si64(_mm256_castpd256_pd128(counts));
    }
    *count = reached;
    *time = now;
    return used;
}

#else

#define has_avx2() 0
#define avx2_ziggurat(...) 0
#define avx2_batches(...) 0

#endif
