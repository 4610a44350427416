/* The NLP's cost and constraints at an iterate, and their local model. */
#include <stdlib.h>
#include <string.h>

#include "math/factor.h"
#include "optimiser/continuity.h"
#include "optimiser/model.h"
#include "optimiser/smoothing.h"
#include "optimiser/soft.h"

/* The controls stay inside their bounds by these shares of their range and of the bound itself. Otherwise rounding
 * would push a saturated input over. */
static const double INSIDE_RANGE = 1e-12, INSIDE_BOUND = 1e-14;

/* [x; u] at a point of a segment: z now, and z + offset + by_w * step in the local model. For the cost, the continuous
 * inputs' rates follow. */
typedef struct {
    double z[NCOSTED], context[NCONTEXT], offset[NCOSTED], by_w[NCOSTED][NW];
} Local;

void nlp_init(Nlp *nlp, const Problem *problem, const double *input_lower, const double *input_upper)
{
    Variables *variables = &nlp->variables;
    nlp->problem = problem;
    for (int j = 0; j < NW; j++)
        variables->unit[j] = problem->nominal[j < NV ? NX + j % NU : j - NV];
    for (int j = 0; j < NV; j++) {
        const double lower = input_lower[j % NU], upper = input_upper[j % NU];
        const double inside = INSIDE_RANGE * (isfinite(upper - lower) ? upper - lower : variables->unit[j]);
        variables->lower[j] = isfinite(lower) ? lower + inside + INSIDE_BOUND * fabs(lower) : lower;
        variables->upper[j] = isfinite(upper) ? upper - inside - INSIDE_BOUND * fabs(upper) : upper;
    }
    memcpy(variables->max_rate, MAX_RATE, sizeof variables->max_rate);
    for (int c = 0; c < NA; c++) {
        Interval gradient[NZ];
        interval_box(problem->affine[c], NULL, NZ, gradient);
        const double unit = problem_unit(problem, gradient, NZ);
        nlp->path_unit[c] = unit > 0 ? unit : 1;
    }
    memcpy(nlp->path_unit + NPATH + NSOFT, variables->unit, NU * sizeof(double));
    memcpy(nlp->costed_unit, problem->nominal, sizeof problem->nominal);
    for (int c = 0; c < NCONTINUOUS; c++)
        nlp->costed_unit[NZ + c] = variables->unit[CONTINUOUS[c]] / problem->timing.horizon;
}

void nlp_pose(Nlp *nlp, Plan *plan)
{
    nlp->count = plan->count;
    nlp->segment = plan->at;
    for (int k = 0, b = 0; k < nlp->count && NCARRIED > NCONTINUOUS; k++) {
        const int before = b;
        while (b < nlp->breaks->count && nlp->breaks->time[b] < nlp->segment[k].t + nlp->breaks->apart)
            b++;
        nlp->stage[k].may_jump = k == 0 || b > before;
    }
    continuity_impose(nlp);
    for (int k = 0; k < nlp->count; k++)
        continuity_bound(nlp, &nlp->segment[k], &nlp->stage[k]);
    soft_pose(nlp);
}

bool nlp_is_breached(const Nlp *nlp)
{
    bool breached = false;
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < nlp_rows(nlp, k); r++)
            breached |= abs(nlp->segment[k].active[NV + r]) == BREACHED_UPPER && !nlp_is_soft(nlp, k, r);
    return breached;
}

void nlp_end_context(const Nlp *nlp, double *context)
{
    segment_context(&nlp->problem->signals, &nlp->segment[nlp->count - 1], 1, context);
}

static inline const Point *cost_point(const Nlp *nlp, int j)
{
    return nlp->collocated_cost ? &COLLOCATION[j] : &GAUSS[j];
}
static inline double cost_weight(const Nlp *nlp, int j)
{
    return nlp->collocated_cost ? HULL[NS].slope[j] : GAUSS_WEIGHT[j];
}

static inline void read_rates(const Segment *segment, const Point *point, double *costed)
{
    for (int c = 0; c < NCONTINUOUS; c++) {
        costed[NZ + c] = 0;
        for (int j = 0; j < NS; j++)
            costed[NZ + c] += point->input_by_s[j] * segment->w[j * NU + CONTINUOUS[c]] / segment->h;
    }
}

static inline double elapsed_at(const Nlp *nlp, const Segment *segment, const Point *point)
{
    return segment->t + point->s * segment->h - nlp->segment[0].t;
}

static void evaluate_rows(const Nlp *nlp, const Segment *segment, double *row)
{
    double z[NZ], context[NCONTEXT], values[SOME(NG + NSOFT)];
    for (int r = 0; r < FIRST_GENERAL; r++) {
        segment_read(segment, &HULL[ROWS[r].coefficient], z);
        row[r] = dot(nlp->problem->affine[ROWS[r].constraint], z, NZ);
    }
    for (int r = FIRST_GENERAL; r < NROW; r++)
        row[r] = 0;
    for (int p = 0; p < NPROBE && NG + NSOFT > 0; p++) {
        segment_read(segment, &PROBE[p], z);
        segment_context(&nlp->problem->signals, segment, PROBE[p].s, context);
        model_probed(z, context, values);
        for (int r = FIRST_GENERAL; r < FIRST_RATE; r++)
            row[r] += PROBE_TO_HULL[ROWS[r].coefficient][p] * values[ROWS[r].constraint - NA];
    }
    if (FIRST_RATE < NROW)
        continuity_rows(segment, row);
}

static void evaluate_segment(const Nlp *nlp, const Segment *segment, Stage *stage, MeritTerms *terms)
{
    double z[NCOSTED], context[NCONTEXT], cost;
    collocation_defect(nlp->problem, segment, &stage->collocation);
    segment_read(segment, &HULL[NS], z);
    for (int i = 0; i < NX; i++) {
        stage->shooting_defect[i] = z[i] - segment[1].w[NV + i];
        double sum = fabs(stage->shooting_defect[i]);
        for (int j = 0; j < NS; j++)
            sum += segment->h * HULL[NS].slope[j] * fabs(stage->collocation.defect[j][i]);
        terms->dynamics += sum / nlp->problem->nominal[i];
    }
    for (int j = 0; j < NS; j++) {
        segment_read(segment, cost_point(nlp, j), z);
        segment_context(&nlp->problem->signals, segment, cost_point(nlp, j)->s, context);
        read_rates(segment, cost_point(nlp, j), z);
        const double elapsed = elapsed_at(nlp, segment, cost_point(nlp, j));
        model_running(z, context, nlp->segment[0].w + NV, &elapsed, &cost);
        terms->cost += segment->h * cost_weight(nlp, j) * cost;
    }
    if (nlp->is_held)
        terms->cost += smoothing_cost(nlp, segment);
    evaluate_rows(nlp, segment, stage->row);
}

MeritTerms nlp_evaluate(Nlp *nlp)
{
    MeritTerms terms = {0, 0, 0, 0};
    const double *x = nlp->segment[nlp->count].w + NV, *initial = nlp->segment[0].w + NV;
    double context[NCONTEXT], terminal;
    for (int k = 0; k < nlp->count; k++)
        evaluate_segment(nlp, &nlp->segment[k], &nlp->stage[k], &terms);
    nlp_end_context(nlp, context);
    model_end(x, initial, context, nlp->stage[nlp->count].row);
    model_terminal(x, context, initial, &nlp->problem->timing.horizon, &terminal);
    terms.cost += terminal;
    for (int k = 0; k <= nlp->count; k++)
        for (int r = 0; r < nlp_rows(nlp, k); r++) {
            const double value = nlp->stage[k].row[r];
            const double violation = isfinite(value) ? stage_violation(&nlp->stage[k], r, value) : NAN;
            if (nlp_is_soft(nlp, k, r))
                terms.cost += soft_price(nlp, k, r) * violation;
            else
                *(k < nlp->count ? &terms.path : &terms.end) += violation / nlp_row_unit(nlp, k, r);
        }
    return terms;
}

static inline void localise(const Nlp *nlp, const Segment *segment, const Stage *stage, const Point *point, Local *at)
{
    segment_read(segment, point, at->z);
    segment_context(&nlp->problem->signals, segment, point->s, at->context);
    for (int i = 0; i < NZ; i++) {
        double row[NW] = {0}, offset = 0;
        for (int j = 0; j < NS; j++)
            if (i < NX) {
                add_scaled(row, segment->h * point->slope[j], stage->collocation.by_w[j][i], NW);
                offset += segment->h * point->slope[j] * stage->collocation.correction[j][i];
            }
        memcpy(at->by_w[i], row, sizeof row);
        at->offset[i] = offset;
    }
    for (int i = 0; i < NX; i++)
        at->by_w[i][NV + i] += 1;
    for (int v = 0; v < NV; v++)
        at->by_w[NX + v % NU][v] = point->input[v / NU];
}

static inline void localise_rates(const Segment *segment, const Point *point, Local *at)
{
    read_rates(segment, point, at->z);
    for (int c = 0; c < NCONTINUOUS; c++) {
        memset(at->by_w[NZ + c], 0, sizeof at->by_w[c]);
        at->offset[NZ + c] = 0;
        for (int j = 0; j < NS; j++)
            at->by_w[NZ + c][j * NU + CONTINUOUS[c]] = point->input_by_s[j] / segment->h;
    }
}

/* Adds weight * (gradient . dz) to a value and its derivative by w. The gradient has n entries. */
static inline void add_linear(const Local *at, double weight, const double *gradient, int n, double *value,
                              double *by_w)
{
    for (int i = 0; i < n; i++)
        if (gradient[i] != 0) {
            *value += weight * gradient[i] * at->offset[i];
            add_scaled(by_w, weight * gradient[i], at->by_w[i], NW);
        }
}

static void add_quadratic(const Nlp *nlp, const Local *at, double weight, int size, double (*hessian)[size],
                          bool convex, Stage *stage)
{
    zero_unless_finite((double *)hessian, size * size);
    if (convex)
        make_convex((double *)hessian, size, nlp->costed_unit);
    double curved[NCOSTED][NW];
    int used[NCOSTED], count = 0;
    for (int i = 0; i < size; i++) {
        if (dot(hessian[i], hessian[i], size) == 0)
            continue;
        double row[NW] = {0};
        for (int j = 0; j < size; j++)
            if (hessian[i][j] != 0)
                add_scaled(row, weight * hessian[i][j], at->by_w[j], NW);
        const double pull = weight * dot(hessian[i], at->offset, size);
        stage->constant += pull * at->offset[i] / 2;
        add_scaled(stage->gradient, pull, at->by_w[i], NW);
        memcpy(curved[count], row, sizeof row);
        used[count++] = i;
    }
    for (int a = 0; a < NW; a += 2) {
        const int b = a + 1 < NW ? a + 1 : a;
        double first[NW] = {0}, second[NW] = {0}; /* two rows at a time stay in registers, and keep them busy */
        for (int n = 0; n < count; n++) {
            add_scaled(first, at->by_w[used[n]][a], curved[n], NW);
            add_scaled(second, at->by_w[used[n]][b], curved[n], NW);
        }
        add_scaled(stage->hessian[a], 1, first, NW);
        add_scaled(stage->hessian[b], b - a, second, NW);
    }
}

static void clear_local_model(Stage *stage)
{
    memset(stage->gradient, 0, sizeof stage->gradient);
    memset(stage->hessian, 0, sizeof stage->hessian);
    memset(stage->cost_by_w, 0, sizeof stage->cost_by_w);
    memset(stage->row_by_w, 0, sizeof stage->row_by_w);
    memcpy(stage->local_row, stage->row, sizeof stage->row);
    stage->constant = stage->cost_by_correction = 0;
}

static void linearise_cost(const Nlp *nlp, const Segment *segment, Stage *stage, Curvature curvature)
{
    Local at;
    double gradient[NCOSTED], hessian[NCOSTED][NCOSTED];
    for (int j = 0; j < NS; j++) {
        localise(nlp, segment, stage, cost_point(nlp, j), &at);
        localise_rates(segment, cost_point(nlp, j), &at);
        const double elapsed = elapsed_at(nlp, segment, cost_point(nlp, j)), weight = segment->h * cost_weight(nlp, j);
        model_running_derivatives(at.z, at.context, nlp->segment[0].w + NV, &elapsed, gradient, (double *)hessian);
        zero_unless_finite(gradient, NCOSTED);
        add_linear(&at, weight, gradient, NCOSTED, &stage->cost_by_correction, stage->cost_by_w);
        add_quadratic(nlp, &at, weight, NCOSTED, hessian, curvature != EXACT_CURVATURE, stage);
    }
    if (nlp->is_held)
        smoothing_linearise(nlp, segment, stage);
    add_scaled(stage->gradient, 1, stage->cost_by_w, NW);
    stage->constant += stage->cost_by_correction;
}

/* The collocation equations' multipliers are taken as the costate, interpolated between the segment's ends. */
static void add_rate_curvature(const Nlp *nlp, int k, bool convex)
{
    const Segment *segment = &nlp->segment[k], *before = k > 0 ? segment - 1 : segment;
    Local at;
    double costate[NX], hessian[NZ][NZ];
    for (int j = 0; j < NS; j++) {
        for (int i = 0; i < NX; i++)
            costate[i] = lerp(before->costate[i], segment->costate[i], EXPLICIT && NS == 1 ? 1 : COLLOCATION[j].s);
        localise(nlp, segment, &nlp->stage[k], &COLLOCATION[j], &at);
        model_smooth_rate_hessian(at.z, at.context, nlp->problem->blur, costate, (double *)hessian);
        add_quadratic(nlp, &at, segment->h * HULL[NS].slope[j], NZ, hessian, convex, &nlp->stage[k]);
    }
}

static void linearise_general_rows(const Nlp *nlp, const Segment *segment, Stage *stage, Curvature curvature)
{
    Local at;
    double jacobian[SOME(NG + NSOFT)][NZ], hessian[NZ][NZ];
    for (int p = 0; p < NPROBE; p++) {
        double multiplier[SOME(NG + NSOFT)] = {0};
        bool weighted = false;
        localise(nlp, segment, stage, &PROBE[p], &at);
        model_probed_jacobian(at.z, at.context, (double *)jacobian);
        zero_unless_finite((double *)jacobian, (NG + NSOFT) * NZ);
        for (int r = FIRST_GENERAL; r < FIRST_RATE; r++) {
            const int g = ROWS[r].constraint - NA;
            const double weight = PROBE_TO_HULL[ROWS[r].coefficient][p];
            add_linear(&at, weight, jacobian[g], NZ, &stage->local_row[r], stage->row_by_w[r]);
            multiplier[g] += weight * segment->multiplier[r];
            weighted |= segment->multiplier[r] != 0;
        }
        if (weighted && curvature != COST_CURVATURE) {
            model_probed_hessian(at.z, at.context, multiplier, (double *)hessian);
            add_quadratic(nlp, &at, 1, NZ, hessian, curvature == CONVEX_CURVATURE, stage);
        }
    }
}

static void linearise_hull(const Nlp *nlp, const Segment *segment, Stage *stage)
{
    Local at;
    for (int j = NA > 0 ? 0 : NS; j <= NS; j++) {
        bool ready = false;
        for (int r = 0; r < FIRST_GENERAL; r++)
            if (ROWS[r].coefficient == j) {
                if (!ready)
                    localise(nlp, segment, stage, &HULL[j], &at);
                ready = true;
                add_linear(&at, 1, nlp->problem->affine[ROWS[r].constraint], NZ, &stage->local_row[r],
                           stage->row_by_w[r]);
            }
    }
    if (NA == 0)
        localise(nlp, segment, stage, &HULL[NS], &at);
    for (int i = 0; i < NX; i++)
        stage->next[i] = at.z[i] + at.offset[i];
    memcpy(stage->next_by_w, at.by_w, sizeof stage->next_by_w);
}

static void linearise_end(const Nlp *nlp, Curvature curvature)
{
    const Segment *node = &nlp->segment[nlp->count];
    const double *x = node->w + NV, *initial = nlp->segment[0].w + NV;
    Stage *stage = &nlp->stage[nlp->count];
    double context[NCONTEXT], gradient[NX], hessian[NX][NX], jacobian[SOME(NE)][NX], bent[NX][NX];
    clear_local_model(stage);
    nlp_end_context(nlp, context);
    model_terminal_derivatives(x, context, initial, &nlp->problem->timing.horizon, gradient, (double *)hessian);
    zero_unless_finite(gradient, NX);
    model_end_jacobian(x, initial, context, (double *)jacobian);
    zero_unless_finite((double *)jacobian, NE * NX);
    for (int r = 0; r < NE; r++)
        memcpy(stage->row_by_w[r] + NV, jacobian[r], sizeof *jacobian);
    if (NE > 0 && curvature != COST_CURVATURE) {
        model_end_hessian(x, initial, context, node->multiplier, (double *)bent);
        add_scaled((double *)hessian, 1, (double *)bent, NX * NX);
    }
    zero_unless_finite((double *)hessian, NX * NX);
    if (curvature != EXACT_CURVATURE)
        make_convex((double *)hessian, NX, nlp->problem->nominal);
    for (int i = 0; i < NX; i++) {
        stage->gradient[NV + i] = stage->cost_by_w[NV + i] = gradient[i];
        memcpy(stage->hessian[NV + i] + NV, hessian[i], sizeof *hessian);
    }
}

/* The first state is given, and where each continuous input starts. So a row of the first segment that no control moves
 * is no constraint. A soft one stays, since the merit has its price. */
static void drop_fixed_rows(Stage *stage)
{
    for (int r = 0; r < NROW; r++) {
        for (int c = 0; c < NCONTINUOUS; c++)
            stage->row_by_w[r][CONTINUOUS[c]] = 0;
        if (!(r >= FIRST_SOFT && r < FIRST_RATE) && dot(stage->row_by_w[r], stage->row_by_w[r], NV) == 0) {
            stage->lower[r] = -INFINITY;
            stage->upper[r] = INFINITY;
        }
    }
}

bool nlp_linearise(Nlp *nlp, Curvature curvature)
{
    for (int k = 0; k < nlp->count; k++) {
        const Segment *segment = &nlp->segment[k];
        Stage *stage = &nlp->stage[k];
        if (!collocation_linearise(nlp->problem, segment, &stage->collocation))
            return false;
        clear_local_model(stage);
        linearise_hull(nlp, segment, stage);
        linearise_cost(nlp, segment, stage, curvature);
        if (NG + NSOFT > 0)
            linearise_general_rows(nlp, segment, stage, curvature);
        if (FIRST_RATE < NROW)
            continuity_linearise(stage);
        if (!RATE_IS_LINEAR && curvature != COST_CURVATURE)
            add_rate_curvature(nlp, k, curvature == CONVEX_CURVATURE);
        if (!isfinite(dot(stage->gradient, stage->gradient, NW) + dot(stage->next, stage->next, NX)))
            return false;
    }
    drop_fixed_rows(&nlp->stage[0]);
    linearise_end(nlp, curvature);
    return true;
}
