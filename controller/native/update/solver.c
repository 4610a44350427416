/* Makes and frees the solver. Everything that an update needs is allocated here. */
#include "update/solver.h"

#include <stdlib.h>
#include <string.h>

#include "update/settings.h"

/* Room beyond two for each segment: for the pieces of a request, for those across the delay, and for cells. */
enum { MORE_REQUESTED = 8, MORE_DELAYED = 64, MORE_CELLS = 2048 };

static void *take(EtmpcSolver *solver, size_t count, size_t size)
{
    void *memory = solver->blocks < MOST_BLOCKS ? calloc(SOME(count), size) : NULL;
    if (memory)
        solver->block[solver->blocks++] = memory;
    solver->out_of_memory |= !memory;
    return memory;
}

static void *take_copy(EtmpcSolver *solver, const void *source, size_t count, size_t size)
{
    void *memory = take(solver, count, size);
    return memory && count ? memcpy(memory, source, count * size) : memory;
}

static void make_certificate(EtmpcSolver *solver, const EtmpcSettings *settings)
{
    const int pieces = solver->delay_capacity + settings->max_segments, cells = 2 * pieces + MORE_CELLS;
    Signals *signals = &solver->problem.signals;
    problem_init(&solver->problem, settings);
    signals->start = take_copy(solver, settings->signal_start, NP + 1, sizeof(int));
    signals->points = take_copy(solver, settings->signal_points, 2 * settings->signal_start[NP], sizeof(double));
    uncertainty_init(&solver->uncertainty, &solver->problem, settings);
    solver->trajectory.piece = take(solver, pieces + 1, sizeof(Piece));
    solver->claim = (Claim){&solver->problem, &solver->uncertainty, &solver->trajectory};
    solver->certificate.tube.capacity = solver->ideal_tube.capacity = cells;
    solver->certificate.tube.cell = take(solver, cells, sizeof(Cell));
    solver->ideal_tube.cell = take(solver, cells, sizeof(Cell));
    solver->ideal_tube.ideal = true;
    if (settings->feedback) {
        solver->trajectory.law.stretch = take(solver, solver->delay_capacity + ETMPC_MOST_STRETCHES, sizeof(Stretch));
        solver->certificate.correction = take(solver, 1, sizeof(Correction));
    }
}

static void make_optimiser(EtmpcSolver *solver, const EtmpcSettings *settings)
{
    const size_t stages = settings->max_segments + 1, halved = mesh_halved_size(settings->max_segments) + 1;
    nlp_init(&solver->nlp, &solver->problem, settings->input_lower, settings->input_upper);
    solver->nlp.is_held = settings->hold && NS > 1;
    feedback_init(&solver->feedback, settings, &solver->problem, &solver->nlp.variables);
    solver->nlp.breaks = &solver->mesh.breaks;
    solver->nlp.applied = solver->trajectory.applied;
    solver->nlp.stage = take(solver, halved, sizeof(Stage));
    solver->mesh = (Mesh){.problem = &solver->problem,
                          .variables = &solver->nlp.variables,
                          .segments = settings->segments,
                          .max_segments = settings->max_segments,
                          .on_samples = settings->hold,
                          .breaks = {.most = stages / 2, .time = take(solver, stages / 2, sizeof(double))},
                          .plan.at = take(solver, stages, sizeof(Segment)),
                          .coarse.at = take(solver, stages, sizeof(Segment)),
                          .valued.at = take(solver, stages, sizeof(Segment)),
                          .nodes = take(solver, stages, sizeof(double)),
                          .demands = take(solver, 4 * stages + 2, sizeof(Corner))};
    for (int i = 0; i < NX; i++)
        solver->mesh.refining |= isfinite(settings->tolerance[i]);
    solver->tightening = (Tightening){
        .kind = settings->tightening,
        .wanted = {.problem = &solver->problem, .uncertainty = &solver->uncertainty, .tube = &solver->certificate.tube},
        .allowed = solver->trajectory.allowed,
        .backoff = take(solver, halved, sizeof *solver->tightening.backoff)};
    solver->simulated.at = take(solver, stages, sizeof(Segment));
    solver->halved.at = take(solver, halved, sizeof(Segment));
    solver->kept.at = take(solver, stages, sizeof(Segment));
    solver->sqp = (Sqp){.base = take(solver, halved, sizeof(Segment)), .timer = clock_timer(&solver->clock)};
}

static void make_result(EtmpcSolver *solver, const EtmpcSettings *settings)
{
    const size_t segments = solver->delay_capacity + settings->max_segments, cells = solver->certificate.tube.capacity;
    solver->result = (EtmpcResult){.most_pieces = 2 * settings->max_segments + MORE_REQUESTED,
                                   .most_segments = segments,
                                   .most_cells = cells,
                                   .finding.verdict = ETMPC_NO_PLAN,
                                   .mesh = take(solver, segments + 1, sizeof(double)),
                                   .state = take(solver, segments * NX * (NS + 1), sizeof(double)),
                                   .input = take(solver, segments * NV, sizeof(double)),
                                   .eta = take(solver, segments * NX, sizeof(double)),
                                   .backoff = take(solver, segments * NPATH, sizeof(double)),
                                   .tube_mesh = take(solver, cells + 1, sizeof(double)),
                                   .tube = take(solver, 2 * cells, sizeof(double)),
                                   .gain_mesh = take(solver, ETMPC_MOST_STRETCHES + 1, sizeof(double)),
                                   .gains = take(solver, ETMPC_MOST_STRETCHES * NU * NX, sizeof(double))};
}

EtmpcStatus etmpc_create(const EtmpcSettings *given, EtmpcSolver **made)
{
    *made = NULL;
    if (etmpc_validate(given))
        return ETMPC_INVALID_SETTINGS;
    EtmpcSolver *solver = calloc(1, sizeof *solver);
    if (!solver)
        return ETMPC_OUT_OF_MEMORY;
    Defaults defaults;
    const EtmpcSettings settings = settings_completed(given, &defaults);
    solver->all_bounds = settings.all_bounds;
    solver->refine_for_interval = settings.refine_for_interval;
    solver->delay_capacity = 2 * settings.max_segments + MORE_DELAYED;
    solver->delay_capacity += settings.feedback ? (int)(settings.delay / settings.sample_period) : 0;
    make_certificate(solver, &settings);
    make_optimiser(solver, &settings);
    make_result(solver, &settings);
    solver->sqp.backend = solver->out_of_memory
                              ? NULL
                              : backend_create(settings.max_segments + 1,
                                               mesh_halved_size(settings.max_segments) + solver->mesh.breaks.most + 1);
    if (!solver->sqp.backend) {
        etmpc_destroy(solver);
        return ETMPC_OUT_OF_MEMORY;
    }
    etmpc_forget(solver);
    *made = solver;
    return ETMPC_OK;
}

void etmpc_destroy(EtmpcSolver *solver)
{
    if (!solver)
        return;
    for (int i = 0; i < solver->blocks; i++)
        free(solver->block[i]);
    backend_destroy(solver->sqp.backend);
    free(solver);
}

const EtmpcResult *etmpc_result(const EtmpcSolver *solver) { return &solver->result; }

void etmpc_watch(EtmpcSolver *solver, int (*is_interrupted)(void)) { solver->clock.is_interrupted = is_interrupted; }

void etmpc_forget(EtmpcSolver *solver)
{
    solver->kept.count = solver->certificate.tube.cells = 0;
    solver->tightening.wanted.margin = (Margin){.until = 0};
    solver->mesh.corner = 0;
    solver->review = (Review){0};
    feedback_forget(&solver->feedback);
    solver->budget = (Budget){INFINITY, 0};
    solver->sqp.penalty = 1;
    solver->nlp.smoothing = 1;
    solver->nlp.collocated_cost = false;
    memcpy(solver->trajectory.allowed, solver->problem.tolerance, sizeof solver->trajectory.allowed);
}
