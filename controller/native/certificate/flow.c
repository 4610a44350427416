#include "certificate/flow.h"

#include <string.h>

/* The series in `bound_spread` ends at a term under SPREAD_CUT of the sum, and SPREAD_TAIL covers the rest. */
static const double SPREAD_CUT = 1e-4, SPREAD_TAIL = 1.01;
enum { MOST_SPREAD_TERMS = 30 };

/* Tuning: a cell counts as stiff once the trapezoid's error is this share of what is pushed in. */
static const double STIFF_SHARE = 0.25;

static void add_term(Flow *flow, double ball, const double *box)
{
    matrix_identity(&flow->term[flow->terms].map);
    flow->term[flow->terms].ball = ball;
    memset(flow->term[flow->terms].direction, 0, sizeof flow->term->direction);
    memcpy(flow->term[flow->terms++].box, box, NX * sizeof *box);
}

void flow_start(Flow *flow, double ball, const double *box)
{
    flow->terms = flow->directions = 0;
    add_term(flow, ball, box);
}

/* The last term's map is always the identity. */
void flow_jump(Flow *flow, const double *jump) { add_scaled(flow->term[flow->terms - 1].box, 1, jump, NX); }

void flow_reach(const Flow *flow, const Directions *directions, double *reach)
{
    const Norm *norm = &directions->norm;
    memset(reach, 0, DIRECTIONS * sizeof *reach);
    double boxes[NX] = {0};
    for (int k = 0; k < flow->terms; k++) {
        const Matrix *map = &flow->term[k].map;
        const double ball = flow->term[k].ball, *box = flow->term[k].box;
        for (int i = 0; i < NX; i++) {
            boxes[i] += magnitude_dot(map->at[i], box, NX);
            reach[i] += ball * length(map->at[i], norm->q);
        }
        for (int c = 0; c < NA; c++) {
            double row[NX] = {0};
            for (int i = 0; i < NX; i++)
                if (directions->normal[c][i] != 0)
                    add_scaled(row, directions->normal[c][i], map->at[i], NX);
            reach[NX + c] += ball * length(row, norm->q) + magnitude_dot(row, box, NX);
        }
        reach[NORM] += ball * norm_reach(norm, map);
        for (int n = 0; n < flow->directions; n++) {
            double mapped[NX];
            matrix_apply(map, flow->term[k].direction[n], mapped);
            reach_add_vector(directions, mapped, reach);
        }
    }
    add_scaled(reach, 1, boxes, NX);
    reach[NORM] += norm_of(norm, boxes);
}

/* Adds share * added to a term's direction n. The two have numbers of their own, so the shorter is split: its part
 * along the longer lengthens that, and the rest goes into the box. */
static void merge_direction(const Norm *norm, Term *term, int n, double share, const double *added)
{
    double pair[2][NX], square[2] = {0, 0}, product = 0;
    for (int i = 0; i < NX; i++) {
        const double weight = norm->scale[i] * norm->scale[i];
        pair[0][i] = term->direction[n][i];
        pair[1][i] = share * added[i];
        square[0] += weight * pair[0][i] * pair[0][i];
        square[1] += weight * pair[1][i] * pair[1][i];
        product += weight * pair[0][i] * pair[1][i];
    }
    const int longer = square[1] > square[0];
    const double along = square[longer] > 0 ? product / square[longer] : 0;
    for (int i = 0; i < NX; i++) {
        term->direction[n][i] = (1 + fabs(along)) * pair[longer][i];
        term->box[i] += fabs(pair[!longer][i] - along * pair[longer][i]);
    }
}

/* Adds a share of a push's ball and directions to the last term. */
static void add_push(Flow *flow, const Norm *norm, double share, const Push *push)
{
    Term *last = &flow->term[flow->terms - 1];
    last->ball += share * push->ball;
    for (int n = 0; n < push->directions; n++)
        merge_direction(norm, last, n, share, push->direction[n]);
    flow->directions = push->directions > flow->directions ? push->directions : flow->directions;
}

/* A box around what is left of term `from` once the map of term `to` stands for its own. Returns the box's norm. */
static double mismatch(const Flow *flow, const Norm *norm, int from, int to, double *box)
{
    for (int i = 0; i < NX; i++) {
        double row[NX];
        for (int j = 0; j < NX; j++)
            row[j] = flow->term[from].map.at[i][j] - flow->term[to].map.at[i][j];
        box[i] = flow->term[from].ball * length(row, norm->q) + magnitude_dot(row, flow->term[from].box, NX);
        for (int n = 0; n < flow->directions; n++)
            box[i] += fabs(dot(row, flow->term[from].direction[n], NX));
    }
    return norm_of(norm, box);
}

/* Makes room by folding a term into its successor, where that loses least. */
static void fold_a_term(Flow *flow, const Norm *norm)
{
    double box[NX], least = INFINITY;
    int best = 0;
    for (int k = 0; k + 2 < flow->terms; k++) {
        const double loss = mismatch(flow, norm, k, k + 1, box);
        best = loss < least ? k : best;
        least = lesser(loss, least);
    }
    mismatch(flow, norm, best, best + 1, box);
    flow->term[best + 1].ball += flow->term[best].ball;
    add_scaled(flow->term[best + 1].box, 1, flow->term[best].box, NX);
    for (int n = 0; n < flow->directions; n++)
        merge_direction(norm, &flow->term[best + 1], n, 1, flow->term[best].direction[n]);
    memmove(flow->term + best, flow->term + best + 1, (--flow->terms - best) * sizeof *flow->term);
    flow_jump(flow, box);
}

/* Bounds |e^(a t)| x for every t up to h, by the series of a's magnitudes with no negative diagonal. */
static void bound_spread(const Matrix *a, double h, double *x)
{
    double term[NX], next[NX];
    memcpy(term, x, sizeof term);
    for (int n = 1; n < MOST_SPREAD_TERMS; n++) {
        bool small = true;
        for (int i = 0; i < NX; i++)
            next[i] = h / n * (magnitude_dot(a->at[i], term, NX) + lesser(a->at[i][i], 0) * term[i]);
        for (int i = 0; i < NX; i++) {
            x[i] += term[i] = fabs(next[i]);
            small &= term[i] <= SPREAD_CUT * x[i];
        }
        if (small) {
            for (int i = 0; i < NX; i++)
                x[i] *= SPREAD_TAIL;
            return;
        }
    }
    for (int i = 0; i < NX; i++)
        x[i] = INFINITY;
}

/* What the cell's inputs can add beyond half at its start and half at its end: e^(a t) is a chord to within
 * t (h - t) / 2 times its second derivative, and the transient push may come at either end. */
static void trapezoid_error(const Matrix *a, const Matrix *across, double h, const Push *push, const double *steady,
                            double *error)
{
    Matrix square;
    double mass[NX];
    matrix_product(a, a, &square);
    for (int i = 0; i < NX; i++)
        mass[i] = h * h * (push->transient.area[i] / 8 + h * steady[i] / 12);
    bound_spread(a, h, mass);
    for (int i = 0; i < NX; i++) {
        error[i] = magnitude_dot(square.at[i], mass, NX);
        for (int j = 0; j < NX; j++)
            error[i] += fabs(across->at[i][j] - (i == j)) * push->transient.area[j] / 2;
    }
}

/* A box around all that the cell's inputs can add, from the comparison system. It suits fast stable modes. */
static void comparison_response(const Matrix *a, double h, const Push *push, const double *steady, double *response)
{
    Matrix metzler, across, integral;
    double input[NX];
    for (int i = 0; i < NX; i++) {
        input[i] = steady[i] + push->transient.peak[i];
        for (int j = 0; j < NX; j++)
            metzler.at[i][j] = i == j ? a->at[i][j] : fabs(a->at[i][j]);
    }
    matrix_exponential(&metzler, h, &across, &integral);
    matrix_apply(&integral, input, response);
}

void flow_advance(Flow *flow, const Directions *directions, const Interval (*jacobian)[NX], double h, const Push *push,
                  const double *box)
{
    Matrix a, across, product;
    double steady[NX], half[NX], added[NX], response[NX];
    push_box(push, steady);
    for (int i = 0; i < NX; i++) {
        double remainder = 0;
        for (int j = 0; j < NX; j++) {
            a.at[i][j] = (jacobian[i][j].lo + jacobian[i][j].hi) / 2;
            remainder += (jacobian[i][j].hi - jacobian[i][j].lo) / 2 * box[j];
        }
        half[i] = (h * (push->box[i] + remainder) + push->transient.area[i]) / 2;
        steady[i] += remainder;
    }
    matrix_exponential(&a, h, &across, &product);
    trapezoid_error(&a, &across, h, push, steady, added);

    const Norm *norm = &directions->norm;
    double direct = 2 * norm_of(norm, half) + norm->gain * push->ball * h;
    for (int n = 0; n < push->directions; n++)
        direct += h * norm_of(norm, push->direction[n]);
    const double error = all_finite(added, NX) ? norm_of(norm, added) : INFINITY;
    bool stiff = error > STIFF_SHARE * direct;
    if (stiff) {
        comparison_response(&a, h, push, steady, response);
        stiff = isinf(error) || (all_finite(response, NX) && norm_of(norm, response) < direct + error);
    }
    if (flow->terms == MOST_TERMS)
        fold_a_term(flow, norm);
    if (!stiff) {
        add_push(flow, norm, h / 2, push);
        flow_jump(flow, half);
        add_scaled(added, 1, half, NX);
    }
    for (int k = 0; k < flow->terms; k++) {
        matrix_product(&across, &flow->term[k].map, &product);
        flow->term[k].map = product;
    }
    add_term(flow, 0, stiff ? response : added);
    if (!stiff)
        add_push(flow, norm, h / 2, push);
}
