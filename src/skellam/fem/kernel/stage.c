
/* One stage of an explicit method, in one pass over memory.
 *
 * The nodes are taken in blocks that stay in the first-level cache: the Laplacian, the reactions
 * and the stage's combination each run over a block as a simple loop that the compiler vectorises.
 */
#define BLOCK (S <= 4 ? 256 : S <= 16 ? 64 : 16)

/* Ahead of a front, densities fall below 1e-308, where arithmetic can be many times slower. */
#ifdef __SSE2__
#define FLUSH_TINY_NUMBERS const unsigned mode = __builtin_ia32_stmxcsr(); \
                           __builtin_ia32_ldmxcsr(mode | 0x8040)
#define RESTORE_TINY_NUMBERS __builtin_ia32_ldmxcsr(mode)
#else
#define FLUSH_TINY_NUMBERS
#define RESTORE_TINY_NUMBERS
#endif

/* Eight values, or as many as fit, at any address. */
typedef double Pack __attribute__((vector_size(64), aligned(8)));
#define AT(address) (*(Pack *)(address))

/* Differences, not a plain product, so that a uniform state gives exactly zero. */
INLINE void repeated_stencil(const Grid *grid, int64_t row, int rows, const int width,
                             const double *restrict v, double *restrict out)
{
    const int32_t start = grid->starts[row], size = rows * S;
    const double *other[8];
    double weight[8];
    for (int k = 0; k < width; k++) {
        other[k] = v + (int64_t)grid->columns[start + k] * S;
        weight[k] = grid->weights[start + k];
    }
    for (int next = 0; next < size; next += 8) {
        const int q = next < size - 8 ? next : size - 8; /* the last pack overlaps */
        const Pack own = AT(v + row * S + q);
        Pack sum = weight[0] * (AT(other[0] + q) - own);
        for (int k = 1; k < width; k++) sum += weight[k] * (AT(other[k] + q) - own);
        AT(out + q) = sum;
    }
}

INLINE void single_stencil(const Grid *grid, int64_t row, const int width, const double *restrict v,
                           double *restrict out)
{
    const int32_t *column = grid->columns + grid->starts[row];
    const double *weight = grid->weights + grid->starts[row];
    double sum[S] = {0};
    for (int k = 0; k < width; k++)
#pragma omp simd
        for (int s = 0; s < S; s++)
            sum[s] += weight[k] * (v[(int64_t)column[k] * S + s] - v[row * S + s]);
    for (int s = 0; s < S; s++) out[s] = sum[s];
}

static void laplacian_block(const Grid *grid, int64_t first, int count, const double *restrict v,
                            double *restrict out)
{
    for (int i = 0, rows; i < count; i += rows) {
        const int64_t row = first + i;
        const int width = grid->starts[row + 1] - grid->starts[row];
        rows = grid->run[row] < count - i ? grid->run[row] : count - i;
        if (rows < 8 || width < 2 || width > 8) rows = 1;
#define WIDTH(n) \
    case n: \
        if (rows > 1) repeated_stencil(grid, row, rows, n, v, out + i * S); \
        else single_stencil(grid, row, n, v, out + i * S); \
        break
        switch (width) {
            WIDTH(2); WIDTH(3); WIDTH(4); WIDTH(5); WIDTH(6); WIDTH(7); WIDTH(8);
        default:
            single_stencil(grid, row, width, v, out + i * S);
        }
    }
}

void laplacian(const Grid *grid, const double *v, double *out)
{
    for (int64_t first = 0; first < grid->owned; first += BLOCK) {
        const int count = grid->owned - first < BLOCK ? grid->owned - first : BLOCK;
        laplacian_block(grid, first, count, v, out + first * S);
    }
}

/* What needs whole passes of its own: psi, and the inflow through cells and boundaries. */
static void prepare(const Grid *grid, double t, const double *restrict u, const double *restrict c)
{
    double *restrict psi = grid->psi, *restrict inflow = grid->inflow;
    if (POTENTIAL)
#pragma omp simd
        for (int64_t i = 0; i < grid->nodes; i++) potential(NODE(i), psi + i * S);
    if (CELLS) {
        for (int64_t q = 0; q < grid->nodes * S; q++) inflow[q] = 0;
        for (int64_t cell = 0; cell < grid->cells; cell++) {
            double mean[S], g[CORNERS][S], flux[CORNERS][S];
            gather(grid, cell, u, mean, g);
            for (int a = 0; a < CORNERS; a++) cell_flux(CELL(cell), g[a], flux[a]);
            for (int a = 0; a < CORNERS; a++)
                for (int s = 0; s < S; s++)
                    inflow[(int64_t)grid->corners[cell * CORNERS + a] * S + s] += flux[a][s];
        }
    }
    const int32_t(*contact)[3] = (const int32_t(*)[3])grid->contact;
    for (int64_t k = 0; !CELLS && k < grid->contacts; k++)
        inflow[(int64_t)contact[k][0] * S + contact[k][1]] = 0;
    for (int64_t k = 0; FLUXES && k < grid->contacts; k++) {
        double flux[1 + S];
        boundary_flux(contact[k][2], NODE(contact[k][0]), flux);
        inflow[(int64_t)contact[k][0] * S + contact[k][1]] += grid->contact_measure[k] * flux[0];
    }
}

/* Zeroes the prescribed entries of a block, and returns the next pin to look at. */
INLINE int64_t clear_pins(const Grid *grid, int64_t pin, int64_t first, int count, double *block)
{
    for (; pin < grid->pins && grid->pinned[pin] < (first + count) * S; pin++)
        block[grid->pinned[pin] - first * S] = 0;
    return pin;
}

static void rates_block(const Grid *grid, int64_t first, int count, double t,
                        const double *restrict u, const double *restrict c, double *restrict rate)
{
    double g[BLOCK * S] __attribute__((aligned(64)));
    if (SPREADS) laplacian_block(grid, first, count, POTENTIAL ? grid->psi : u, g);
#pragma omp simd
    for (int i = 0; i < count; i++) node_rates(NODE(first + i), g + i * S, rate + i * S);
    if (CELLS || FLUXES)
        for (int i = 0; i < count; i++)
            for (int s = 0; s < S; s++)
                rate[i * S + s] += grid->inflow[(first + i) * S + s] / grid->mass[first + i];
}

/* A sum of vectors, written so that it is exact on a uniform state and so conserves mass:
 * base + sum of a[k] (v[k] - base) + b earlier + e rate. `earlier` holds rates. */
typedef struct {
    int64_t count;
    const double *base, *v[3], *earlier;
    double a[3], b, e;
} Sum;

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

/* out = sum, with the rates given. */
void euler(const Grid *grid, const Sum *sum, const double *rate, double *out)
{
    for (int64_t first = 0; first < grid->owned; first += BLOCK) {
        const int count = grid->owned - first < BLOCK ? grid->owned - first : BLOCK;
        combine(sum, first * S, count * S, rate + first * S, out + first * S);
    }
}

/* out = sum, with the rates at (t, u); or with no sum, the rates themselves. */
void stage(const Grid *grid, double t, const double *u, const Sum *sum, double *out)
{
    FLUSH_TINY_NUMBERS;
    double rate[BLOCK * S] __attribute__((aligned(64)));
    prepare(grid, t, u, grid->constants);
    for (int64_t first = 0, pin = 0; first < grid->owned; first += BLOCK) {
        const int count = grid->owned - first < BLOCK ? grid->owned - first : BLOCK;
        double *into = sum ? rate : out + first * S;
        rates_block(grid, first, count, t, u, grid->constants, into);
        pin = clear_pins(grid, pin, first, count, into);
        if (sum) combine(sum, first * S, count * S, rate, out + first * S);
    }
    RESTORE_TINY_NUMBERS;
}

/* Running figures over a step's result, in lanes that each keep to one species. */
#define LANES (8 * S)
typedef struct {
    double rtol[LANES], atol[LANES], low[LANES], high[LANES], squares[LANES];
} Tally;

INLINE void tally_lanes(Tally *restrict tally, const int lanes, const double *restrict before,
                        const double *restrict after, const double *restrict estimate)
{
#pragma omp simd
    for (int l = 0; l < lanes; l++) {
        const double a = fabs(after[l]), b = fabs(before[l]);
        const double allowed = tally->atol[l] + tally->rtol[l] * (a > b ? a : b);
        const double error = (estimate[l] - after[l]) / allowed;
        tally->squares[l] += error * error;
        tally->low[l] = after[l] < tally->low[l] ? after[l] : tally->low[l];
        tally->high[l] = after[l] > tally->high[l] ? after[l] : tally->high[l];
    }
}

/* Ends a step at u: stores its rates, finds its extremes, and returns the sum of the squares of
 * (sum - u) / (atol + rtol max(|u|, |base|)). `tolerance` is rtol then atol for each species;
 * `extremes` gets minus the least, then the greatest. */
double finish(const Grid *grid, double t, const double *u, const Sum *sum, double *rates,
              const double *tolerance, double *extremes)
{
    FLUSH_TINY_NUMBERS;
    double estimate[BLOCK * S] __attribute__((aligned(64)));
    Tally tally __attribute__((aligned(64)));
    for (int l = 0; l < LANES; l++) {
        tally.rtol[l] = tolerance[l % S], tally.atol[l] = tolerance[S + l % S];
        tally.low[l] = INFINITY, tally.high[l] = -INFINITY, tally.squares[l] = 0;
    }
    prepare(grid, t, u, grid->constants);
    for (int64_t first = 0, pin = 0; first < grid->owned; first += BLOCK) {
        const int count = grid->owned - first < BLOCK ? grid->owned - first : BLOCK;
        const double *after = u + first * S, *before = sum->base + first * S;
        rates_block(grid, first, count, t, u, grid->constants, rates + first * S);
        const int64_t next_pin = clear_pins(grid, pin, first, count, rates + first * S);
        combine(sum, first * S, count * S, rates + first * S, estimate);
        for (; pin < next_pin; pin++) estimate[grid->pinned[pin] - first * S] = u[grid->pinned[pin]];
        int q = 0;
        for (; q + LANES <= count * S; q += LANES)
            tally_lanes(&tally, LANES, before + q, after + q, estimate + q);
        tally_lanes(&tally, count * S - q, before + q, after + q, estimate + q);
    }
    double total = 0;
    for (int s = 0; s < 2 * S; s++) extremes[s] = -INFINITY;
    for (int l = 0; l < LANES; l++) {
        total += tally.squares[l];
        extremes[l % S] = most(extremes[l % S], -tally.low[l]);
        extremes[S + l % S] = most(extremes[S + l % S], tally.high[l]);
    }
    RESTORE_TINY_NUMBERS;
    return total;
}
