/* Puts one plan to the certificate, with no optimiser. bare.py fills in the case. */
#include <string.h>

#include "certificate/certificate.h"
#include "certificate/residual.h"

enum { MOST_PIECES = 256, MOST_CELLS = 2048, MOST_STRETCHES = 16 };

typedef struct {
    int count, first, capacity, stretches;
    double origin;
    const double *live, *measurement, *applied, *mesh, *state, *input;
    const double *gain_times, *gains, *lead; /* across the delay, this plan leads the acting one by `lead` */

    int cells, from_start;
    EtmpcFinding finding;
    double bounds[ETMPC_BOUND_COUNT], next_request, least_interval, lipschitz;
    double *eta, *tube_mesh, *tube; /* on each cell, a line for the norm and then for each other direction */
} Case;

static void take_piece(const Case *c, int k, Piece *piece)
{
    *piece = (Piece){.t = c->mesh[k], .h = c->mesh[k + 1] - c->mesh[k]};
    for (int i = 0; i < NZ; i++) {
        double powers[NS + 1] = {0}, hull[NS + 1];
        if (i < NX)
            memcpy(powers, c->state + (k * NX + i) * (NS + 1), sizeof powers);
        else
            memcpy(powers, c->input + (k * NU + i - NX) * NS, NS * sizeof *powers);
        hull_from_powers(powers, NS + 1, hull);
        for (int j = 0; j <= NS; j++) {
            piece->curve.power[j][i] = powers[j];
            piece->curve.hull[j][i] = hull[j];
        }
    }
}

static void take_law(const Case *c, double delay, Trajectory *trajectory)
{
    static Stretch stretches[MOST_STRETCHES];
    Law *law = &trajectory->law;
    *law = (Law){.count = c->stretches, .stretch = stretches};
    for (int n = 0; n < law->count; n++) {
        stretches[n].t = c->gain_times[n];
        memcpy(stretches[n].gain, c->gains + n * NU * NX, sizeof stretches[n].gain);
        law->first += stretches[n].t < delay;
    }
    for (int k = 0; k < c->first && law->count > 0; k++) {
        Piece *piece = &trajectory->piece[k];
        double acting[NS + 1][NX];
        for (int j = 0; j <= NS; j++)
            for (int i = 0; i < NX; i++)
                acting[j][i] = piece->curve.hull[j][i] - c->lead[i];
        piece_foresee(piece, stretches[law_stretch_at(law, piece->t)].gain, acting);
    }
}

static void give_tube(const Tube *tube, Case *c)
{
    c->cells = tube->cells;
    for (int k = 0; k < tube->cells; k++) {
        c->tube_mesh[k] = tube->cell[k].t;
        for (int d = 0; d < DIRECTIONS; d++) {
            const Line line = tube->cell[k].line[d ? d - 1 : NORM];
            c->tube[2 * (k * DIRECTIONS + d)] = line.start;
            c->tube[2 * (k * DIRECTIONS + d) + 1] = line.end - line.start;
        }
    }
    c->tube_mesh[tube->cells] = tube->end;
}

void certify(const EtmpcSettings *settings, Case *c)
{
    static Piece pieces[MOST_PIECES + 1];
    static Cell cells[MOST_CELLS];
    static Correction correction;
    Problem problem = {.relative_error = false};
    Uncertainty uncertainty;
    Trajectory trajectory = {.count = c->count, .first = c->first, .piece = pieces};
    Certificate certificate = {.tube = {.capacity = c->capacity, .cell = cells}, .correction = &correction};
    const Claim claim = {&problem, &uncertainty, &trajectory};
    double unit[SOME(NPATH)];

    problem_init(&problem, settings);
    uncertainty_init(&uncertainty, &problem, settings);
    problem.signals.origin = c->origin;
    for (int i = 0; i < NP; i++)
        problem.signals.is_live[i] = !isnan(problem.signals.live[i] = c->live[i]);
    memcpy(trajectory.measurement, c->measurement, sizeof trajectory.measurement);
    memcpy(trajectory.applied, c->applied, sizeof trajectory.applied);
    for (int k = 0; k < c->count; k++) {
        take_piece(c, k, &pieces[k]);
        if (k < c->first)
            residual_measure(&problem, &pieces[k]);
    }
    pieces[c->count].t = c->mesh[c->count];
    take_law(c, settings->delay, &trajectory);
    for (int i = 0; i < NPATH; i++)
        unit[i] = 1;

    trajectory_measure(&problem, &trajectory);
    certificate_cover(&claim, settings->all_bounds, &certificate);
    const Judgement judgement = certificate_judge(&claim, &certificate, unit);

    c->finding = judgement.finding;
    c->from_start = judgement.from_start;
    memcpy(c->bounds, certificate.bounds, sizeof c->bounds);
    c->next_request = certificate.next_request;
    c->least_interval = certificate.least_interval;
    c->lipschitz = certificate.lipschitz;
    for (int k = 0; k < c->count; k++)
        for (int i = 0; i < NX; i++)
            c->eta[k * NX + i] = piece_eta(&pieces[k], i);
    give_tube(&certificate.tube, c);
}
