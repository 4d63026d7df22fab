
/* The rates of any nodes, a chunk at a time. */

/* Differences, not a plain product, so that a uniform state gives exactly zero. */
INLINE void laplacian_row(const Grid *grid, int64_t row, const int width, const double *restrict v,
                          double *restrict out)
{
    const int32_t *column = grid->columns + grid->starts[row];
    const double *weight = grid->weights + grid->starts[row];
    Species sum = {0};
    for (int k = 0; k < width; k++) sum += weight[k] * (LOAD(v, column[k]) - LOAD(v, row));
    STORE(out, 0, sum);
}

void laplacian(const Grid *grid, int64_t first, int64_t count, const double *restrict v,
               double *restrict out)
{
    for (int64_t i = 0; i < count; i++) {
        const int width = grid->starts[first + i + 1] - grid->starts[first + i];
        FETCH(grid->weights + grid->starts[first + i] + 512), FETCH(grid->columns + grid->starts[first + i] + 512);
        if (width == 6) laplacian_row(grid, first + i, 6, v, out + i * S);
        else if (width == STENCIL) laplacian_row(grid, first + i, STENCIL, v, out + i * S);
        else laplacian_row(grid, first + i, width, v, out + i * S);
    }
}

static void potentials(const Grid *grid, int64_t first, int64_t end, double t,
                       const double *restrict u, const double *restrict c, double *restrict psi)
{
#pragma omp simd
    for (int64_t i = first; i < end; i++) potential(NODE(i), psi + i * S);
}

/* What flows into each node where D varies. */
static void cell_inflow(const Grid *grid, double t, const double *restrict u,
                        const double *restrict c, double *restrict inflow)
{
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

/* `spread` is what the Laplacian acts on: psi, or u itself. */
static void chunk_rates(const Grid *grid, int64_t first, int count, double t,
                        const double *restrict u, const double *restrict spread,
                        const double *restrict c, double *restrict rate)
{
    double g[CHUNK * S] ALIGNED;
    if (SPREADS) laplacian(grid, first, count, spread, g);
#pragma omp simd
    for (int i = 0; i < count; i++) node_rates(NODE(first + i), g + i * S, rate + i * S);
    for (int i = 0; CELLS && i < count; i++)
        for (int s = 0; s < S; s++)
            rate[i * S + s] += grid->inflow[(first + i) * S + s] / grid->mass[first + i];
    FOR_CONTACTS(k, first, first + count) {
        const int64_t node = grid->contact[k][0], species = grid->contact[k][1];
        double flux[1 + S];
        boundary_flux(grid->contact[k][2], NODE(node), flux);
        rate[(node - first) * S + species] += grid->contact_measure[k] * flux[0] / grid->mass[node];
    }
    FOR_PINS(k, first, first + count) rate[grid->pinned[k] - first * S] = 0;
}
