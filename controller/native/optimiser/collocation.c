#include "optimiser/collocation.h"

#include <string.h>

#include "math/factor.h"
#include "optimiser/model.h"

static const double SETTLED = 1e-4; /* of `fine` */
enum { NEWTON_STEPS = 12 };

void collocation_defect(const Problem *problem, const Segment *segment, Collocation *collocation)
{
    for (int i = 0; i < NS; i++) {
        double z[NZ], context[NCONTEXT];
        segment_read(segment, &COLLOCATION[i], z);
        segment_context(&problem->signals, segment, COLLOCATION[i].s, context);
        model_smooth_rate(z, context, problem->blur, collocation->defect[i]);
        add_scaled(collocation->defect[i], -1, segment->slope[i], NX);
    }
}

/* Point i's rows of the Newton system. An explicit first slope is already known, and moves to the right. */
static inline void assemble(const Segment *segment, int i, double (*jacobian)[NZ], Collocation *c, Factor *factor)
{
    for (int r = 0; r < NX; r++) {
        double row[NW];
        for (int j = 0; j < NS; j++)
            for (int u = 0; u < NU; u++)
                row[j * NU + u] = COLLOCATION[i].input[j] * jacobian[r][NX + u];
        memcpy(row + NV, jacobian[r], NX * sizeof *row);
        c->correction[i][r] = c->defect[i][r];
        if (EXPLICIT && i > 0) {
            const double weight = segment->h * COLLOCATION[i].slope[0];
            for (int q = 0; q < NX; q++)
                if (jacobian[r][q] != 0)
                    add_scaled(row, weight * jacobian[r][q], c->by_w[0][q], NW);
            c->correction[i][r] += weight * dot(jacobian[r], c->correction[0], NX);
        }
        memcpy(c->by_w[i][r], row, sizeof row);
        for (int j = EXPLICIT; j < NS && i >= EXPLICIT; j++)
            for (int q = 0; q < NX; q++)
                factor->lu[(i - EXPLICIT) * NX + r][(j - EXPLICIT) * NX + q] =
                    (i == j && r == q) - segment->h * COLLOCATION[i].slope[j] * jacobian[r][q];
    }
}

bool collocation_linearise(const Problem *problem, const Segment *segment, Collocation *collocation)
{
    Factor factor;
    for (int i = 0; i < NS; i++) {
        double z[NZ], context[NCONTEXT], jacobian[NX][NZ];
        segment_read(segment, &COLLOCATION[i], z);
        segment_context(&problem->signals, segment, COLLOCATION[i].s, context);
        model_smooth_rate_jacobian(z, context, problem->blur, (double *)jacobian);
        zero_unless_finite((double *)jacobian, NX * NZ);
        assemble(segment, i, jacobian, collocation, &factor);
    }
    if (NIMPLICIT == 0)
        return true;
    if (!factor_lu(&factor))
        return false;
    factor_solve(&factor, (double *)collocation->correction + EXPLICIT * NX);
    factor_solve_rows(&factor, (double(*)[NW])collocation->by_w + EXPLICIT * NX);
    return true;
}

void collocation_solve(const Problem *problem, Segment *segment)
{
    Collocation collocation;
    for (int step = 0; step < NEWTON_STEPS; step++) {
        bool settled = step > 0;
        collocation_defect(problem, segment, &collocation);
        for (int j = 0; j < NS; j++)
            for (int i = 0; i < NX; i++)
                settled &= segment->h * fabs(collocation.defect[j][i]) <= SETTLED * problem->fine[i];
        if (settled || !collocation_linearise(problem, segment, &collocation))
            return;
        add_scaled((double *)segment->slope, 1, (double *)collocation.correction, NS * NX);
    }
}
