/* Makes and frees the solver. Everything that an update needs is allocated here. */
#include "solver.h"

#include <stdlib.h>
#include <string.h>

static void *take(size_t count, size_t size, bool *enough)
{
    void *memory = calloc(count, size);
    *enough &= memory != NULL;
    return memory;
}

static bool allocate(Solver *solver)
{
    const size_t stages = solver->settings.max_segments + 1, segments = stages + solver->gap_capacity;
    const size_t cells = solver->cell_capacity + 1;
    EtmpcResult *work = &solver->work;
    bool enough = true;
    solver->plan.at = take(segments, sizeof(Segment), &enough);
    solver->spare.at = take(segments, sizeof(Segment), &enough);
    solver->kept.at = take(segments, sizeof(Segment), &enough);
    solver->measured = take(segments, sizeof(Measured), &enough);
    solver->nlp.stage = take(stages, sizeof(Stage), &enough);
    solver->backoff = take(stages, sizeof *solver->backoff, &enough);
    solver->nodes = take(stages, sizeof(double), &enough);
    solver->tube.cell = take(cells, sizeof(Cell), &enough);
    solver->ideal_tube.cell = take(cells, sizeof(Cell), &enough);
    solver->last_rates = take(1, sizeof(Rates), &enough);
    solver->corners = take(2 * cells + 4, sizeof(Corner), &enough);
    work->mesh = take(segments, sizeof(double), &enough);
    work->state = take(segments * NX * (NS + 1), sizeof(double), &enough);
    work->input = take(segments * NV, sizeof(double), &enough);
    work->eta = take(segments * NX, sizeof(double), &enough);
    work->backoff = take(segments * SOME(NPATH), sizeof(double), &enough);
    work->tube_mesh = take(cells, sizeof(double), &enough);
    work->tube = take(2 * cells, sizeof(double), &enough);
    work->most_segments = segments - 1;
    work->most_cells = cells - 1;
    solver->result = *work;
    return enough && (solver->backend = backend_create(solver->settings.max_segments));
}

void etmpc_destroy(Solver *solver)
{
    const EtmpcResult *work = &solver->work;
    void *const blocks[] = {solver->plan.at,  solver->spare.at,   solver->kept.at,
                            solver->measured, solver->nlp.stage,  solver->backoff,
                            solver->nodes,    solver->tube.cell,  solver->ideal_tube.cell,
                            solver->corners,  solver->last_rates, work->mesh,
                            work->state,      work->input,        work->eta,
                            work->backoff,    work->tube_mesh,    work->tube};
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        free(blocks[i]);
    backend_destroy(solver->backend);
    free(solver);
}

/* The controls stay 1e-12 of their range inside their bounds, or rounding would push a saturated input over. */
static void describe_nlp(Solver *solver)
{
    const EtmpcSettings *settings = &solver->settings;
    Nlp *nlp = &solver->nlp;
    nlp->signals = &solver->signals;
    nlp->affine = settings->affine;
    nlp->nominal = settings->nominal;
    nlp_list_rows(nlp);
    for (int j = 0; j < NW; j++)
        nlp->unit[j] = settings->nominal[j < NV ? NX + j % NU : j - NV];
    for (int j = 0; j < NV; j++) {
        const double lower = settings->input_lower[j % NU], upper = settings->input_upper[j % NU];
        const double inside = 1e-12 * (isfinite(upper - lower) ? upper - lower : nlp->unit[j]);
        nlp->lower[j] = isfinite(lower) ? lower + inside + 1e-14 * fabs(lower) : lower;
        nlp->upper[j] = isfinite(upper) ? upper - inside - 1e-14 * fabs(upper) : upper;
    }
    for (int c = 0; c < NA; c++) {
        for (int i = 0; i < NZ; i++)
            nlp->path_unit[c] = greater(nlp->path_unit[c], fabs(settings->affine[c * NZ + i]) * settings->nominal[i]);
        nlp->path_unit[c] += nlp->path_unit[c] == 0;
    }
}

Solver *etmpc_create(const EtmpcSettings *settings)
{
    Solver *solver = calloc(1, sizeof *solver);
    if (!solver)
        return NULL;
    solver->settings = *settings;
    solver->signals = (Signals){settings->signal_start, settings->signal_points, 0};
    norm_init(&solver->norm, settings->p, settings->scales);
    directions_init(&solver->directions, &solver->norm, settings->affine);
    solver->noise = solver->norm.gain * settings->noise;
    solver->disturbance = solver->norm.gain * settings->disturbance;
    solver->span = settings->delay + settings->horizon;
    solver->instant = 1e-12 * greater(solver->span, 1);
    for (int i = 0; i < NX; i++) {
        solver->fine[i] = lesser(0.01 * settings->tolerance[i], 1e-3 * settings->threshold * solver->norm.inverse[i]);
        solver->refining |= isfinite(settings->tolerance[i]);
    }
    solver->gap_capacity = 2 * settings->max_segments + 64;
    solver->cell_capacity = 2 * (solver->gap_capacity + settings->max_segments) + 2048;
    solver->ideal_tube.ideal = true;
    describe_nlp(solver);
    if (!allocate(solver)) {
        etmpc_destroy(solver);
        return NULL;
    }
    etmpc_forget(solver);
    return solver;
}

const EtmpcResult *etmpc_result(const Solver *solver) { return &solver->result; }

void etmpc_forget(Solver *solver)
{
    solver->kept.count = solver->tube.cells = 0;
    solver->room = (Room){0, 0, 0};
    solver->budget = (Budget){INFINITY, 0};
    solver->penalty = 1;
    solver->nlp.collocated_cost = false;
    memcpy(solver->allowed, solver->settings.tolerance, sizeof solver->allowed);
}
