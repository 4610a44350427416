/* Tries to refute a declared Lipschitz constant, by sampling the Jacobian along the plan and across its tube. Only the
 * tube of opaque dynamics rests on the constant, so only they are searched for jumps. */
#include <string.h>

#include "certificate/declared.h"
#include "certificate/model.h"

static const double NARROWEST = 1e-8; /* of the state's size: the shortest secant */
static const double SETTLED = 1.01;   /* a slope that halving the secant raises by less than this has settled */
static const double DOUBLING = 1.9;   /* one that it still raises by this is a jump's */
static const double SUSPECT = 1.25;   /* an enclosure this far over the constant is searched more densely */
static const double ACCURACY = 1e-5;  /* of a sampled norm */
enum { DEEPEST = 4 };

static double jacobian_norm(const Problem *problem, const double *z, const double *context)
{
    double by_z[NX][NZ];
    Matrix by_x;
    model_smooth_rate_jacobian(z, context, (double[NX]){0}, (double *)by_z);
    for (int i = 0; i < NX; i++)
        memcpy(by_x.at[i], by_z[i], sizeof by_x.at[i]);
    return all_finite((double *)by_x.at, NX * NX) ? norm_induced(&problem->directions.norm, &by_x) : INFINITY;
}

/* How steep the rate gets as the state moves from z by `move`. A jump has no derivative to sample, so this follows
 * the half that changes more: a slope settles, and a jump's keeps doubling. */
static double steepest_secant(const Problem *problem, const double *z, const double *move, const double *context)
{
    double from[NZ], to[NZ], rates[3][NX], span = norm_of(&problem->directions.norm, move), slope = 0,
                                           before = INFINITY;
    const double least =
        NARROWEST * (norm_of(&problem->directions.norm, z) + norm_of(&problem->directions.norm, problem->nominal));
    memcpy(from, z, sizeof from);
    for (double share = 0.5; span > least; share /= 2, span /= 2) {
        double change[2];
        memcpy(to, from, sizeof to);
        for (int n = 0; n < 3; n++) {
            model_rate(to, context, rates[n]);
            add_scaled(to, share, move, NX);
        }
        for (int n = 0; n < 2; n++) {
            add_scaled(rates[n], -1, rates[n + 1], NX);
            change[n] = norm_of(&problem->directions.norm, rates[n]);
        }
        before = slope;
        slope = 2 * greater(change[0], change[1]) / span;
        if (!(slope > SETTLED * before))
            return greater(slope, before);
        add_scaled(from, change[1] > change[0] ? share : 0, move, NX);
    }
    return before > 0 && slope > DOUBLING * before ? INFINITY : slope;
}

/* In the middle of a span of piece k, and at the tube's edge along each state. */
static void sample(const Claim *claim, int k, double from, double to, const double *box, EtmpcFinding *worst)
{
    const Problem *problem = claim->problem;
    const Piece *piece = &claim->trajectory->piece[k];
    const Curve *curve = &piece->curve;
    const double t = (from + to) / 2, s = (t - piece->t) / piece->h;
    double z[NZ], by_s[NZ], context[NCONTEXT], move[NZ];
    curve_read(curve, s, z, by_s);
    signals_within(&problem->signals, piece->t, piece->h, s, context);
    double largest = jacobian_norm(problem, z, context);
    for (int side = 0; box && side < 2 * NX; side++) {
        const int i = side / 2;
        const double centre = z[i];
        memset(move, 0, sizeof move);
        move[i] = side % 2 ? box[i] : -box[i];
        if (RATE_IS_OPAQUE)
            largest = greater(largest, steepest_secant(problem, z, move, context));
        z[i] += move[i];
        largest = greater(largest, jacobian_norm(problem, z, context));
        z[i] = centre;
    }
    for (int side = 0; box && RATE_IS_OPAQUE && side < 2; side++) {
        curve_read(curve, ((side ? to : from) - piece->t) / piece->h, move, by_s);
        add_scaled(move, -1, z, NX);
        largest = greater(largest, steepest_secant(problem, z, move, context));
    }
    if (largest > worst->value)
        *worst = (EtmpcFinding){ETMPC_LIPSCHITZ_LOW, 0, largest, t};
}

/* Samples wherever the enclosure does not bear the constant out, and more densely where it stays well above it. */
static void search(const Claim *claim, int k, double from, double to, const double *box, int depth, EtmpcFinding *worst)
{
    const double declared = claim->uncertainty->lipschitz, middle = (from + to) / 2;
    Interval jacobian[NX][NX];
    double enclosed = INFINITY, growth;
    if (!RATE_IS_OPAQUE && enclosure_of_span(claim, k, from, to, box, jacobian))
        norm_bounds(&claim->problem->directions.norm, (const Interval(*)[NX])jacobian, &enclosed, &growth);
    if (enclosed <= declared)
        return;
    sample(claim, k, from, to, box, worst);
    if (depth > 0 && enclosed > SUSPECT * declared) {
        search(claim, k, from, middle, box, depth - 1, worst);
        search(claim, k, middle, to, box, depth - 1, worst);
    }
}

EtmpcFinding declared_check(const Claim *claim, const Tube *tube)
{
    const Trajectory *trajectory = claim->trajectory;
    EtmpcFinding worst = {ETMPC_CERTIFIED, 0, claim->uncertainty->lipschitz * (1 + ACCURACY), 0};
    if (isnan(claim->uncertainty->lipschitz))
        return worst;
    for (int c = 0; c < tube->cells; c++) {
        const Cell *cell = &tube->cell[c];
        double box[NX];
        for (int i = 0; i < NX; i++)
            box[i] = line_top(cell->line[i]);
        search(claim, cell->piece, cell->t, cell->t + cell->h, box, DEEPEST, &worst);
    }
    for (int k = 0; k < trajectory->count; k++)
        for (int j = k > 0; j <= NS; j++) {
            const double t = trajectory->piece[k].t + (double)j / NS * trajectory->piece[k].h;
            sample(claim, k, t, t, NULL, &worst);
        }
    return worst;
}
