#include "optimiser/soft.h"

#include <stddef.h>

#include "optimiser/model.h"

static const double OF_PENALTY = 0.01; /* the most that a price counts for in the NLP */
static const double FLAT = 1e-9;       /* a constraint whose unit is smaller gets the unit 1 */

void soft_pose(Nlp *nlp)
{
    double unit[SOME(NSOFT)] = {0}, z[NZ], context[NCONTEXT], jacobian[SOME(NG + NSOFT)][NZ];
    for (int k = 0; k < nlp->count && NSOFT > 0; k++) {
        segment_read(&nlp->segment[k], &PROBE[1], z);
        segment_context(&nlp->problem->signals, &nlp->segment[k], PROBE[1].s, context);
        model_probed_jacobian(z, context, (double *)jacobian);
        for (int s = 0; s < NSOFT; s++) {
            Interval gradient[NZ];
            interval_box(jacobian[NG + s], NULL, NZ, gradient);
            unit[s] = greater(unit[s], problem_unit(nlp->problem, gradient, NZ));
        }
        for (int r = FIRST_SOFT; r < FIRST_RATE; r++) {
            nlp->stage[k].lower[r] = -INFINITY;
            nlp->stage[k].upper[r] = 0;
        }
    }
    for (int s = 0; s < NSOFT; s++)
        nlp->path_unit[NPATH + s] = unit[s] > FLAT ? unit[s] : 1;
}

double soft_price(const Nlp *nlp, int k, int r)
{
    const double price = SOFT_PRICE[ROWS[r].constraint - NPATH] * nlp->segment[k].h / NPROBE;
    return lesser(price, OF_PENALTY * nlp->path_penalty * nlp->cost_unit / nlp_row_unit(nlp, k, r));
}
