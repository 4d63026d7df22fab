
/* The stages of explicit methods. Each finds the rates and combines them in one pass over memory. */

/* Ahead of a front, densities fall below 1e-308, where arithmetic can be many times slower. */
#ifdef __SSE2__
#define FLUSH_TINY_NUMBERS const unsigned mode = __builtin_ia32_stmxcsr(); \
                           __builtin_ia32_ldmxcsr(mode | 0x8040)
#define RESTORE_TINY_NUMBERS __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSH_TINY_NUMBERS
#define RESTORE_TINY_NUMBERS
#endif

/* A sum of vectors, written so that it is exact on a uniform state and so conserves mass:
 * base + sum of a[k] (v[k] - base) + b earlier + e (the rates at (t, u)). `earlier` holds rates. */
typedef struct {
    int64_t count;
    const double *base, *v[3], *earlier;
    double a[3], b, e;
} Sum;

/* With no u, `out` is the sum without new rates. With no base, it is the rates alone. The `last`
 * pass of a step also gives the rates alone, and tallies how far the sum lies from u. */
typedef struct {
    double t;
    const double *u;
    double *out;
    int64_t last;
    Sum sum;
} Pass;

/* Figures on a step's result, in lanes that each keep to one species. */
#define LANES (8 * S)
typedef struct {
    double rtol[LANES], atol[LANES], minus_low[LANES], high[LANES], squares[LANES];
} Tally;

INLINE void combine_as(const Sum *sum, const int count, const int has_earlier, int64_t at, int size,
                       const double *rate, double *out)
{
    const Sum s = *sum;
#pragma omp simd
    for (int q = 0; q < size; q++) {
        double change = s.e * rate[q];
        if (has_earlier) change += s.b * s.earlier[at + q];
        for (int k = 0; k < count; k++) change += s.a[k] * (s.v[k][at + q] - s.base[at + q]);
        out[q] = s.base[at + q] + change;
    }
}

static void combine(const Sum *sum, int64_t at, int size, const double *rate, double *out)
{
#define CASE(n) \
    if (sum->count == n && sum->earlier) combine_as(sum, n, 1, at, size, rate, out); \
    if (sum->count == n && !sum->earlier) combine_as(sum, n, 0, at, size, rate, out)
    CASE(0); CASE(1); CASE(2); CASE(3);
}

INLINE void tally_lanes(Tally *restrict tally, const int lanes, const double *restrict before,
                        const double *restrict after, const double *restrict estimate)
{
#pragma omp simd
    for (int l = 0; l < lanes; l++) {
        const double a = fabs(after[l]), b = fabs(before[l]);
        const double allowed = tally->atol[l] + tally->rtol[l] * (a > b ? a : b);
        const double error = (estimate[l] - after[l]) / allowed;
        tally->squares[l] += error * error;
        tally->minus_low[l] = -after[l] > tally->minus_low[l] ? -after[l] : tally->minus_low[l];
        tally->high[l] = after[l] > tally->high[l] ? after[l] : tally->high[l];
    }
}

static int64_t first_pin_from(const Grid *grid, int64_t entry)
{
    int64_t low = 0, high = grid->pins;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (grid->pinned[middle] < entry) low = middle + 1;
        else high = middle;
    }
    return low;
}

static void pass_block(const Grid *grid, const Pass *pass, int64_t block, Tally *tally)
{
    double work[BLOCK * S] __attribute__((aligned(64)));
    const int64_t first = block * BLOCK, at = first * S;
    const int count = grid->owned - first < BLOCK ? grid->owned - first : BLOCK, size = count * S;
    const Sum *sum = &pass->sum;
    if (!pass->u) {
        combine(sum, at, size, sum->earlier + at, pass->out + at);
        return;
    }
    const int64_t pins = first_pin_from(grid, at), pins_end = first_pin_from(grid, at + size);
    double *rate = sum->base && !pass->last ? work : pass->out + at;
    rates_block(grid, first, count, pass->t, pass->u, grid->constants, rate);
    for (int64_t pin = pins; pin < pins_end; pin++) rate[grid->pinned[pin] - at] = 0;
    if (sum->base) combine(sum, at, size, rate, pass->last ? work : pass->out + at);
    if (pass->last) {
        for (int64_t pin = pins; pin < pins_end; pin++)
            work[grid->pinned[pin] - at] = pass->u[grid->pinned[pin]];
        int q = 0;
        for (; q + LANES <= size; q += LANES)
            tally_lanes(tally, LANES, sum->base + at + q, pass->u + at + q, work + q);
        tally_lanes(tally, size - q, sum->base + at + q, pass->u + at + q, work + q);
    }
}

/* One pass over all the blocks but those from `skip` up to `resume`. */
void single_pass(const Grid *grid, const Pass *pass, int64_t skip, int64_t resume, Tally *tally)
{
    FLUSH_TINY_NUMBERS;
    if (pass->u) prepare(grid, pass->t, pass->u, grid->constants);
    for (int64_t block = 0; block * BLOCK < grid->owned; block++)
        if (block < skip || block >= resume) pass_block(grid, pass, block, tally);
    RESTORE_TINY_NUMBERS;
}

/* Several passes at once, pass k over the blocks from ranges[k][0] up to ranges[k][1]. No stencil
 * reaches beyond `lag` blocks, so each pass can follow that far behind the one before. */
void wavefront(const Grid *grid, const Pass *passes, int64_t count, int64_t lag,
               const int64_t ranges[][2], Tally *tally)
{
    FLUSH_TINY_NUMBERS;
    for (int64_t front = ranges[0][0]; front < ranges[0][1] + count * lag; front++)
        for (int64_t k = 0, block = front; k < count; k++, block -= lag)
            if (ranges[k][0] <= block && block < ranges[k][1]) pass_block(grid, passes + k, block, tally);
    RESTORE_TINY_NUMBERS;
}
