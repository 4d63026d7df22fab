
/* The rates of a block of nodes, few enough to stay in the first-level cache. The Laplacian and
 * the reactions each run over the block as a simple loop that the compiler vectorises. */
#define BLOCK $block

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
