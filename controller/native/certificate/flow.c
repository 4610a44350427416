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
    memcpy(flow->term[flow->terms++].box, box, NX * sizeof *box);
}

void flow_start(Flow *flow, double ball, const double *box)
{
    flow->terms = 0;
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
    }
    add_scaled(reach, 1, boxes, NX);
    reach[NORM] += norm_of(norm, boxes);
}

/* A box around what is left of term `from` once the map of term `to` stands for its own. Returns the box's norm. */
static double mismatch(const Flow *flow, const Norm *norm, int from, int to, double *box)
{
    for (int i = 0; i < NX; i++) {
        double row[NX];
        for (int j = 0; j < NX; j++)
            row[j] = flow->term[from].map.at[i][j] - flow->term[to].map.at[i][j];
        box[i] = flow->term[from].ball * length(row, norm->q) + magnitude_dot(row, flow->term[from].box, NX);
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
    const double ball = push->ball;
    Matrix a, across, product;
    double steady[NX], half[NX], added[NX], response[NX];
    for (int i = 0; i < NX; i++) {
        double remainder = push->box[i];
        for (int j = 0; j < NX; j++) {
            a.at[i][j] = (jacobian[i][j].lo + jacobian[i][j].hi) / 2;
            remainder += (jacobian[i][j].hi - jacobian[i][j].lo) / 2 * box[j];
        }
        half[i] = (h * remainder + push->transient.area[i]) / 2;
        steady[i] = remainder + ball;
    }
    matrix_exponential(&a, h, &across, &product);
    trapezoid_error(&a, &across, h, push, steady, added);

    const Norm *norm = &directions->norm;
    const double direct = 2 * norm_of(norm, half) + norm->gain * ball * h;
    const double error = all_finite(added, NX) ? norm_of(norm, added) : INFINITY;
    bool stiff = error > STIFF_SHARE * direct;
    if (stiff) {
        comparison_response(&a, h, push, steady, response);
        stiff = isinf(error) || (all_finite(response, NX) && norm_of(norm, response) < direct + error);
    }
    if (flow->terms == MOST_TERMS)
        fold_a_term(flow, norm);
    if (!stiff) {
        flow->term[flow->terms - 1].ball += ball * h / 2;
        flow_jump(flow, half);
        add_scaled(added, 1, half, NX);
    }
    for (int k = 0; k < flow->terms; k++) {
        matrix_product(&across, &flow->term[k].map, &product);
        flow->term[k].map = product;
    }
    add_term(flow, stiff ? 0 : ball * h / 2, stiff ? response : added);
}
