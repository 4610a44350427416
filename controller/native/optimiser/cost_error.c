#include "optimiser/cost_error.h"

#include "optimiser/cost.h"

/* All of these are tuning. */
static const double SEEN = NS > 1 ? 0.7 : 0.5; /* of the error, by halving: 3/4 at second order, and 1/2 at first */
static const double AIM = 0.7;                 /* of the error allowed */
static const double CANCELLED = 0.1;           /* of the sum of its parts' magnitudes: the least size of a cost */
static const double LEAST_COST = 1e-12;        /* in cost units */
static const double OF_FINE = 100;             /* the tolerance, or a tenth of the threshold if that is less */
static const double MOST_DEMAND = 4;
enum { ORDER = NS }; /* the error is taken to fall as h to this power */

double cost_error_floor(const Nlp *nlp)
{
    double sum = LEAST_COST * nlp->cost_unit;
    for (int k = 0; k <= nlp->count; k++)
        for (int i = 0; i < NX; i++) {
            const double error = OF_FINE * nlp->problem->fine[i];
            sum += fabs(nlp->stage[k].hessian[NV + i][NV + i]) * error * error / 2;
        }
    return sum;
}

/* What it costs from a node on that the fine plan's state differs there. The mean of the two costates makes that exact
 * for a quadratic cost to go. */
static double worth(const Segment *coarse, const Segment *fine)
{
    double sum = 0;
    for (int i = 0; i < NX; i++)
        sum += (coarse[-1].costate[i] + fine[-1].costate[i]) / 2 * (fine->w[NV + i] - coarse->w[NV + i]);
    return sum;
}

double cost_error_assess(const Problem *problem, const Plan *fine, double least_cost, double share, Plan *coarse)
{
    const Segment *part = fine->at;
    double total = cost_of_end(problem, coarse), size = fabs(total), before = 0;
    double gained = 0, lost = 0, roots = 0;
    for (int k = 0; k < coarse->count; k++) {
        Segment *segment = &coarse->at[k];
        const double cost = cost_of_segment(problem, coarse, segment);
        double change = -cost - before;
        for (; part < fine->at + fine->count && part->t + part->h / 2 < segment[1].t; part++)
            change += cost_of_segment(problem, fine, part);
        before = worth(segment + 1, part);
        change += before;
        *(change < 0 ? &gained : &lost) += fabs(change);
        roots += segment->demand = pow(fabs(change), 1.0 / (ORDER + 1));
        total += cost;
        size += fabs(cost);
    }
    const double scale = SEEN * (greater(fabs(total), CANCELLED * size) + least_cost);
    const double factor = pow(roots / (AIM * share * scale), 1.0 / ORDER); /* this spends the fewest segments */
    for (int k = 0; k < coarse->count; k++)
        coarse->at[k].demand = lesser(factor * coarse->at[k].demand, MOST_DEMAND);
    return greater(gained, lost) / scale;
}
