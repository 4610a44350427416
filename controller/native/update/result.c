/* Writes the plan in hand into the caller's arrays. */
#include <string.h>

#include "update/solver.h"

/* Of the state's size: the published tube also covers the rounding of whoever evaluates the polynomials. */
static const double READER_ROUNDING = 1e-9;

static void write_polynomials(const EtmpcSolver *solver, EtmpcResult *result)
{
    const Trajectory *trajectory = &solver->trajectory;
    result->segments = trajectory->count;
    result->first = trajectory->first;
    for (int k = 0; k < trajectory->count; k++) {
        const Piece *piece = &trajectory->piece[k];
        const int stage = k - trajectory->first;
        result->mesh[k] = piece->t;
        for (int i = 0; i < NX; i++) {
            result->eta[k * NX + i] = piece_eta(piece, i);
            for (int j = 0; j <= NS; j++)
                result->state[(k * NX + i) * (NS + 1) + j] = piece->curve.power[j][i] - (j ? 0 : solver->turns[i]);
        }
        for (int u = 0; u < NU; u++)
            for (int j = 0; j < NS; j++)
                result->input[(k * NU + u) * NS + j] = piece->curve.power[j][NX + u];
        for (int c = 0; c < NPATH; c++)
            result->backoff[k * NPATH + c] =
                stage < 0 ? 0 : tighten_at_node(&solver->tightening, &solver->nlp, stage, c);
    }
    result->mesh[trajectory->count] = solver->problem.timing.span;
}

static void write_tube(const EtmpcSolver *solver, EtmpcResult *result)
{
    const Tube *tube = &solver->certificate.tube;
    const Norm *norm = &solver->problem.directions.norm;
    const double rounding =
        READER_ROUNDING * (norm_of(norm, solver->problem.nominal) + norm_of(norm, solver->trajectory.measurement));
    result->cells = tube->cells;
    for (int c = 0; c < tube->cells; c++) {
        const Line line = tube->cell[c].line[NORM];
        result->tube_mesh[c] = tube->cell[c].t;
        result->tube[2 * c] = line.start + rounding;
        result->tube[2 * c + 1] = line.end - line.start;
    }
    result->tube_mesh[tube->cells] = tube->end;
}

static void write_gains(const EtmpcSolver *solver, EtmpcResult *result)
{
    const Law *law = &solver->trajectory.law;
    result->stretches = law->count - law->first;
    for (int n = 0; n < result->stretches; n++) {
        const Stretch *stretch = &law->stretch[law->first + n];
        result->gain_mesh[n] = stretch->t;
        memcpy(result->gains + n * NU * NX, stretch->gain, sizeof stretch->gain);
    }
    result->gain_mesh[result->stretches] = solver->problem.timing.span;
}

void result_write(EtmpcSolver *solver, const Judgement *judgement, double cost, bool converged)
{
    const Certificate *certificate = &solver->certificate;
    EtmpcResult *result = &solver->result;
    result->finding = judgement->finding;
    result->from_start = judgement->from_start;
    result->converged = converged;
    result->mesh_full = solver->times_full > 0;
    result->cost = cost;
    memcpy(result->bounds, certificate->bounds, sizeof result->bounds);
    result->next_request = certificate->next_request;
    result->least_interval = certificate->least_interval;
    result->lipschitz = certificate->lipschitz;
    write_polynomials(solver, result);
    write_tube(solver, result);
    write_gains(solver, result);
}
