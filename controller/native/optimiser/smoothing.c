#include "optimiser/smoothing.h"

#include "optimiser/model.h"

/* Tuning: a swing of one threshold all along the horizon costs this share of the cost. */
static const double OF_COST = 0.03;
static const double AIMED_SWING = 0.6;                    /* thresholds */
static const double FALL = 0.7, RISE = 10, DEAREST = 1e4; /* of the prices, at a time and in all */

/* A slope s swings the state by |B| s h^2 / 8. The cost's unit bounds the price, so a constant in the cost is harmless.
 */
void smoothing_pose(Nlp *nlp, double cost)
{
    const Problem *problem = nlp->problem;
    const Timing *timing = &problem->timing;
    const double size = lesser(fabs(cost), nlp->cost_unit * nlp->count), h = timing->sample_period;
    double z[NZ], context[NCONTEXT], by_z[NX][NZ], column[NX];
    segment_read(nlp->segment, &COLLOCATION[0], z);
    segment_context(&problem->signals, nlp->segment, COLLOCATION[0].s, context);
    model_smooth_rate_jacobian(z, context, problem->blur, (double *)by_z);
    for (int u = 0; u < NU; u++) {
        for (int i = 0; i < NX; i++)
            column[i] = by_z[i][NX + u];
        const double swing = norm_of(&problem->directions.norm, column) * h * h / 8 / timing->threshold;
        const double price = nlp->smoothing * OF_COST * size / timing->horizon * swing * swing;
        nlp->slope_price[u] = isfinite(price) ? price : 0;
    }
}

/* Each difference of two coefficients stands for the slope on its part of the segment. */
static double weight_of(const Nlp *nlp, const Segment *segment, int v)
{
    return nlp->slope_price[v % NU] * (NS - 1) / segment->h;
}

double smoothing_cost(const Nlp *nlp, const Segment *segment)
{
    double cost = 0;
    for (int v = NU; v < NV; v++)
        cost += weight_of(nlp, segment, v) * pow(segment->w[v] - segment->w[v - NU], 2);
    return cost;
}

void smoothing_linearise(const Nlp *nlp, const Segment *segment, Stage *stage)
{
    for (int v = NU; v < NV; v++) {
        const double curvature = 2 * weight_of(nlp, segment, v),
                     pull = curvature * (segment->w[v] - segment->w[v - NU]);
        stage->cost_by_w[v] += pull;
        stage->cost_by_w[v - NU] -= pull;
        stage->hessian[v][v] += curvature;
        stage->hessian[v - NU][v - NU] += curvature;
        stage->hessian[v][v - NU] -= curvature;
        stage->hessian[v - NU][v] -= curvature;
    }
}

bool smoothing_adapt(Nlp *nlp, const Tube *tube)
{
    const Problem *problem = nlp->problem;
    const double before = nlp->smoothing;
    double swing = 0;
    for (int c = 0; c < tube->cells && nlp->is_held; c++)
        if (tube->cell[c].t >= problem->timing.delay - problem->timing.sample_period - problem->timing.instant)
            swing = greater(swing, norm_of(&problem->directions.norm, tube->cell[c].swing) / problem->timing.threshold);
    nlp->smoothing = clamp(before * clamp(pow(swing / AIMED_SWING, 2), FALL, RISE), 1, DEAREST);
    return nlp->smoothing > 2 * before;
}
