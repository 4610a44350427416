#include "certificate/cap.h"

#include <string.h>

#include "certificate/growth.h"

/* Tuning. The norm's bound will do while mu H is under GENTLE. The flow's steps turn by about STEP_ANGLE. */
static const double GENTLE = 0.5, STEP_ANGLE = 0.3, BOX_INFLATION = 1.02;
enum { LEAST_STEPS = 2, MOST_STEPS = 96, SWEEPS = 40 };

void cap_judged(const Claim *claim, double *reach)
{
    const Directions *directions = &claim->problem->directions;
    for (int d = 0; d < DIRECTIONS; d++)
        reach[d] = directions->dual[d] * claim->problem->timing.threshold;
    reach_add(directions, claim->uncertainty->noise.ball, claim->uncertainty->noise.box, reach);
}

/* The worst of the cells that a window touches. */
typedef struct {
    const Cell *first;
    double h, growth, lipschitz, speed[NORM], pushed[DIRECTIONS];
    double area[NX];       /* of the transient and the jumps */
    double at_samples[NX]; /* of the swing */
    double start[DIRECTIONS];
    bool enclosed;
} Window;

static Window window_before(const Claim *claim, const Tube *tube, const Cell *cell)
{
    Window window = {.first = cell, .h = claim->problem->timing.window, .enclosed = true};
    while (window.first > tube->cell && window.first->t > cell->t - window.h)
        window.first--;
    double area[NX] = {0}, peak[NX] = {0};
    for (const Cell *seen = window.first; seen <= cell; seen++) {
        window.enclosed &= seen->enclosed;
        window.growth = greater(window.growth, seen->growth);
        window.lipschitz = greater(window.lipschitz, seen->lipschitz);
        for (int d = 0; d < NORM; d++)
            window.speed[d] = greater(window.speed[d], seen->speed[d]);
        for (int d = 0; d < DIRECTIONS; d++)
            window.pushed[d] = greater(window.pushed[d], seen->pushed[d]);
        for (int i = 0; i < NX; i++) {
            area[i] += seen->push.transient.area[i];
            peak[i] = greater(peak[i], seen->push.transient.peak[i]);
            window.area[i] += seen->jump[i];
            window.at_samples[i] = greater(window.at_samples[i], seen->at_samples[i]);
        }
    }
    for (int i = 0; i < NX; i++)
        window.area[i] += lesser(area[i], window.h * peak[i]);
    cap_judged(claim, window.start);
    reach_add(&claim->problem->directions, 0, window.at_samples, window.start);
    return window;
}

/* The norm grows by mu, and each other direction at most at its fastest rate. */
static void cap_by_norm(const Directions *directions, const Window *window, double *cap)
{
    const double radius =
        growth_top(window->start[NORM], window->growth, window->pushed[NORM], window->h) +
        growth_of_transient(&directions->norm, window->area, window->growth, window->lipschitz, window->h);
    for (int d = 0; d < NORM; d++)
        cap[d] = window->start[d] + window->h * (window->speed[d] * radius + window->pushed[d]);
    cap[NORM] = 0;
    reach_add(directions, 0, window->area, cap);
    cap[NORM] = radius;
}

/* Each state grows by its own diagonal, driven by the others at their caps. So it can only lower caps that hold. */
static void lower_by_comparison(const Window *window, const Interval (*jacobian)[NX], double *cap)
{
    for (int i = 0; i < NX; i++) {
        const double mu = jacobian[i][i].hi;
        double input = window->pushed[i];
        for (int j = 0; j < NX; j++)
            if (j != i && iv_magnitude(jacobian[i][j]) != 0)
                input += iv_magnitude(jacobian[i][j]) * cap[j];
        const double sudden = window->area[i] * exp(greater(mu, 0) * window->h);
        cap[i] = lesser(growth_top(window->start[i], mu, input, window->h) + sudden, cap[i]);
    }
}

/* Along one row a, over all ages t up to H, with r(t) = a' e^(A t) taken as a chord on each step. */
typedef struct {
    double row[NX];
    double start;        /* the most that r(t) makes of the judged set */
    double pushed;       /* the integral of what it makes of the push */
    double largest[NX];  /* the most of |r(t)| */
    double integral[NX]; /* of |r(t)| */
} Response;

static void observe(const Claim *claim, const Window *window, const Push *push, double weight, Response *response)
{
    const Norm *norm = &claim->problem->directions.norm;
    const Spread *noise = &claim->uncertainty->noise;
    const double *row = response->row;
    const double judged = claim->problem->timing.threshold * norm_dual(norm, row) + noise->ball * length(row, norm->q) +
                          magnitude_dot(row, noise->box, NX) + magnitude_dot(row, window->at_samples, NX);
    response->start = greater(response->start, judged);
    response->pushed += weight * push_along(norm, push, row);
    for (int j = 0; j < NX; j++) {
        response->largest[j] = greater(response->largest[j], fabs(row[j]));
        response->integral[j] += weight * fabs(row[j]);
    }
}

/* By the fastest turning or decay, which a change of units does not alter. */
static int steps_for(const Matrix *square, double h)
{
    double fastest = 0;
    for (int i = 0; i < NX; i++)
        fastest = greater(fastest, fabs(square->at[i][i]));
    return (int)clamp(ceil(h * sqrt(2 * fastest) / STEP_ANGLE), LEAST_STEPS, MOST_STEPS);
}

/* The bound along each direction, as base + gain . box, for z inside the box. The box enters through the Jacobian's
 * radius R, and through the chords' error, which is at most step^2 / 8 times |a' A^2|. */
static void respond(const Claim *claim, const Window *window, const Interval (*jacobian)[NX], const Push *push,
                    double *base, double (*gain)[NX])
{
    Matrix a, square, across, unused;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NX; j++)
            a.at[i][j] = iv_middle(jacobian[i][j]);
    matrix_product(&a, &a, &square);
    const int steps = steps_for(&square, window->h);
    const double step = window->h / steps;
    matrix_exponential(&a, step, &across, &unused);
    for (int d = 0; d < NORM; d++) {
        Response response = {.start = 0};
        double bend[NX] = {0};
        for (int i = 0; i < NX; i++) {
            response.row[i] = d < NX ? i == d : claim->problem->directions.normal[d - NX][i];
            add_scaled(bend, response.row[i], square.at[i], NX);
        }
        for (int n = 0; n <= steps; n++) {
            double next[NX] = {0};
            observe(claim, window, push, n % steps ? step : step / 2, &response);
            for (int i = 0; i < NX; i++)
                add_scaled(next, response.row[i], across.at[i], NX);
            memcpy(response.row, next, sizeof next);
        }
        base[d] = response.start + response.pushed + dot(response.largest, window->area, NX);
        for (int j = 0; j < NX; j++) {
            gain[d][j] = step * step / 8 * fabs(bend[j]);
            for (int i = 0; i < NX; i++)
                gain[d][j] += response.integral[i] * iv_width(jacobian[i][j]) / 2;
        }
    }
}

/* It holds if some box maps strictly into itself. */
static void lower_by_flow(const Claim *claim, const Window *window, const Interval (*jacobian)[NX], const Push *push,
                          double *cap)
{
    double base[NORM], gain[NORM][NX], box[NX];
    respond(claim, window, jacobian, push, base, gain);
    memcpy(box, base, sizeof box);
    bool inside = false;
    for (int sweep = 0; sweep < SWEEPS && !inside; sweep++) {
        inside = true;
        for (int i = 0; i < NX; i++) {
            const double found = base[i] + dot(gain[i], box, NX);
            if (!(found < box[i])) {
                box[i] = BOX_INFLATION * found;
                inside = false;
            }
        }
    }
    for (int d = 0; d < NORM && inside; d++)
        cap[d] = lesser(base[d] + dot(gain[d], box, NX), cap[d]);
}

void cap_of(const Claim *claim, const Tube *tube, const Cell *cell, double *cap)
{
    const Directions *directions = &claim->problem->directions;
    const Window window = window_before(claim, tube, cell);
    cap_by_norm(directions, &window, cap);
    for (int d = 0; d < DIRECTIONS; d++)
        cap[d] = lesser(cap[d], INFINITY); /* 0 times infinity bounds nothing */
    reach_reconcile(directions, cap);
    if (!window.enclosed || window.growth * window.h < GENTLE)
        return;
    Interval jacobian[NX][NX];
    Push push = cell->push;
    memcpy(jacobian, cell->jacobian, sizeof jacobian);
    for (const Cell *seen = window.first; seen < cell; seen++) {
        push_join(&push, &seen->push);
        for (int i = 0; i < NX; i++)
            for (int j = 0; j < NX; j++)
                jacobian[i][j] = iv_join(jacobian[i][j], seen->jacobian[i][j]);
    }
    lower_by_flow(claim, &window, (const Interval(*)[NX])jacobian, &push, cap);
    lower_by_comparison(&window, (const Interval(*)[NX])jacobian, cap);
    reach_reconcile(directions, cap);
}
