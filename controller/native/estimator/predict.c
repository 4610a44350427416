/* Carries the set along a piece of the input, in steps. On a step the centre follows a cubic, and the error e from it
 * obeys
 *
 *     e' = A e + (a direction for each uncertain parameter) + (a box),
 *
 * where A is the middle of the Jacobian's enclosure. The box holds the disturbance, the cubic's residual, the jumps and
 * the enclosure's width. */
#include "estimator/estimator.h"

#include <string.h>

enum { N = NESTIMATED, NDIRECTION = NVARIED - NDRIFT, CUBIC_TERMS = 4 };

/* Tuning. */
static const double SHORTEST_STEP = 0x1p-14, SHORTEST_FOR_ACCURACY = 0x1p-6; /* of a piece */
static const double RESIDUAL_SHARE = 0.02; /* of the other pushes, and of the set's radius over a piece */
static const double ROOM = 1.05;           /* between a box that is tried and what it is expected to need */
static const double GROWTH_TO_DOUBLE = 0.2, MOST_GROWTH = 0.6;
static const double SERIES_CUT = 1e-8;
enum { BOX_TRIES = 4, BOX_ROUNDS = N + 6, MOST_TERMS = 16 };

static const double LEAST_BOX = 1e-100; /* a box is divided by */
static const double SLIVER = 1e-9;      /* s: the resolution of plant time */

typedef struct {
    double h;
    Polynomial argument[NARGUMENT];
    double end[NX], residual[NX];
    double radius[N], box[N]; /* of the error: at the start, and all along */
    Square a;
    double doubt[N][N]; /* the enclosure's radius about A */
    double direction[AT_LEAST_ONE(NDIRECTION)][N], push[N];
} Step;

static double parameter_at(const EstimatorPiece *piece, int i, double s)
{
    return piece->value[i] + piece->slope[i] * piece->h * s;
}

/* At x = centre + h slope. It only shapes the cubic, so nothing rests on it. */
static void rate_near(const Zonotope *set, const EstimatorPiece *piece, double s, double h, const double *slope,
                      double *rate)
{
    Interval argument[NARGUMENT], enclosed[NX];
    for (int i = 0; i < NU; i++)
        argument[FIRST_INPUT + i] = iv_point(piece->input[i][0] + s * (piece->input[i][1] + s * piece->input[i][2]));
    argument[TIME] = iv_point(piece->t + piece->h * s);
    for (int i = 0; i < NP; i++)
        argument[FIRST_PARAMETER + i] = iv_point(parameter_at(piece, i, s));
    for (int i = 0; i < N; i++)
        argument[ARGUMENT_OF[i]] = iv_point(set->centre[i] + (i < NX && slope ? h * slope[i] : 0));
    estimator_rate(argument, enclosed);
    for (int i = 0; i < NX; i++)
        rate[i] = iv_middle(enclosed[i]);
}

static void expand_givens(const Zonotope *set, const EstimatorPiece *piece, double from, double to,
                          Polynomial *argument)
{
    for (int i = 0; i < NU; i++) {
        pm_from_powers(&argument[FIRST_INPUT + i], piece->input[i], INPUT_TERMS, from, to);
        if (piece->spread[i] != 0) {
            const Polynomial stated = argument[FIRST_INPUT + i];
            pm_widened(&argument[FIRST_INPUT + i], &stated, (Interval){-piece->spread[i], piece->spread[i]});
        }
    }
    pm_from_powers(&argument[TIME], (const double[]){piece->t, piece->h}, 2, from, to);
    for (int i = 0; i < NP; i++) {
        const double line[] = {piece->value[i], piece->slope[i] * piece->h};
        if (line[1] == 0)
            pm_interval(&argument[FIRST_PARAMETER + i], iv_point(line[0]));
        else
            pm_from_powers(&argument[FIRST_PARAMETER + i], line, 2, from, to);
    }
    for (int i = NX; i < N; i++)
        pm_interval(&argument[ARGUMENT_OF[i]], iv_point(set->centre[i]));
}

/* Hermite's cubic to the end of a Runge-Kutta step, and a proven bound on its residual. */
static void follow_centre(const Zonotope *set, const EstimatorPiece *piece, double from, double to, Step *step)
{
    const double h = step->h, middle = (from + to) / 2;
    double k1[NX], k2[NX], k3[NX], k4[NX], mean[NX], last[NX];
    rate_near(set, piece, from, 0, 0, k1);
    rate_near(set, piece, middle, h / 2, k1, k2);
    rate_near(set, piece, middle, h / 2, k2, k3);
    rate_near(set, piece, to, h, k3, k4);
    for (int i = 0; i < NX; i++)
        mean[i] = (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]) / 6;
    rate_near(set, piece, to, h, mean, last);

    Polynomial slope[NX], rate[NX], residual;
    for (int i = 0; i < NX; i++) {
        const double by_time[] = {k1[i], 6 * mean[i] - 4 * k1[i] - 2 * last[i], 3 * (k1[i] + last[i]) - 6 * mean[i]};
        const double powers[] = {set->centre[i], h * by_time[0], h * by_time[1] / 2, h * by_time[2] / 3};
        pm_from_powers(&step->argument[i], powers, CUBIC_TERMS, 0, 1);
        pm_from_powers(&slope[i], by_time, CUBIC_TERMS - 1, 0, 1);
        step->end[i] = powers[0] + (powers[1] + powers[2] + powers[3]);
    }
    expand_givens(set, piece, from, to, step->argument);
    estimator_expand_rate(step->argument, rate);
    for (int i = 0; i < NX; i++) {
        pm_sub(&residual, &rate[i], &slope[i]);
        step->residual[i] = iv_magnitude(residual.range) + SET_ROUNDING * slope[i].size;
    }
}

/* Encloses the error's rate while the error is in the step's box. Two values of a rate differ by at most the width of
 * its range, which serves where its derivative is unbounded or says less. */
static void linearise(const EstimatorBounds *bounds, Step *step)
{
    Interval argument[NARGUMENT], rate[NX], jacobian[NX][NMOVED], jumps[AT_LEAST_ONE(NRATE_JUMP) * (1 + NX)];
    double reach[NMOVED];
    for (int i = 0; i < NARGUMENT; i++)
        argument[i] = step->argument[i].range;
    for (int j = 0; j < NMOVED; j++) {
        Interval *moved = &argument[ARGUMENT_OF[j]];
        reach[j] = j < N ? step->box[j] : estimator_range(bounds, j - NX, *moved);
        *moved = interval_about(*moved, reach[j]);
    }
    estimator_rate(argument, rate);
    estimator_rate_jacobian(argument, (Interval *)jacobian);
    estimator_rate_jumps(argument, jumps);
    for (int i = 0; i < NX; i++) {
        double fixed = jumps_on(jumps, NRATE_JUMP, NX, i), varying = 0;
        for (int j = 0; j < NMOVED; j++)
            *(j < N ? &varying : &fixed) += reach[j] > 0 ? interval_radius(jacobian[i][j]) * reach[j] : 0;
        const double width = 2 * interval_radius(rate[i]);
        const bool smooth = width < INFINITY && fixed + varying <= width;
        for (int j = 0; j < N; j++) {
            step->a.at[i][j] = smooth ? iv_middle(jacobian[i][j]) : 0;
            step->doubt[i][j] = smooth ? interval_radius(jacobian[i][j]) : 0;
        }
        for (int j = N; j < NMOVED; j++)
            step->direction[j - N][i] = smooth && reach[j] > 0 ? iv_middle(jacobian[i][j]) * reach[j] : 0;
        step->push[i] = bounds->disturbance[i] + step->residual[i] + (smooth ? fixed : width);
    }
    for (int i = NX; i < N; i++)
        step->push[i] = bounds->disturbance[i];
}

static double pushes_on(const Step *step, int i)
{
    double sum = step->push[i];
    for (int k = 0; k < NDIRECTION; k++)
        sum += fabs(step->direction[k][i]);
    return sum;
}

/* How far the error gets within the step, at the speed that it may have inside `box`. */
static double reach_of(const Step *step, const double *box, int i)
{
    double speed = pushes_on(step, i);
    for (int j = 0; j < N; j++)
        speed += (fabs(step->a.at[i][j]) + step->doubt[i][j]) * box[j];
    return (step->radius[i] + step->h * speed) * (1 + SET_ROUNDING) + LEAST_BOX;
}

/* The error cannot leave a box that it cannot cross at the speed which it has inside. */
static bool find_box(const Estimator *estimator, Step *step)
{
    for (int i = 0; i < N; i++)
        step->box[i] = ROOM * (step->radius[i] + step->h * estimator->speed[i]) + 2 * LEAST_BOX;
    for (int tries = 0; tries < BOX_TRIES; tries++) {
        double reach[N];
        bool inside = true;
        linearise(&estimator->bounds, step);
        for (int i = 0; i < N; i++) {
            reach[i] = reach_of(step, step->box, i);
            inside &= reach[i] < step->box[i];
        }
        memcpy(step->box, reach, sizeof reach);
        if (inside)
            return true;
        for (int round = 0; round < BOX_ROUNDS; round++)
            for (int i = 0; i < N; i++)
                step->box[i] = reach_of(step, step->box, i);
        for (int i = 0; i < N; i++)
            step->box[i] *= ROOM + tries * (ROOM - 1) * BOX_TRIES;
    }
    return false;
}

/* About h times the fastest mode, whatever the units. The longer the step, the more its unevenness costs. */
static double growth_of(const Step *step)
{
    double growth = 0;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < N; j++)
            growth = greater(growth, step->h * sqrt(fabs(step->a.at[i][j] * step->a.at[j][i])));
    return growth;
}

static bool is_accurate(const EstimatorBounds *bounds, const Step *step, double duration)
{
    for (int i = 0; i < NX; i++) {
        const double others = pushes_on(step, i) - step->residual[i];
        const double unnoticed = RESIDUAL_SHARE * (others + RESIDUAL_SHARE * step->box[i] / duration);
        if (step->residual[i] > greater(unnoticed, bounds->tolerance[i]))
            return false;
    }
    return true;
}

/* The sums of P_k = (A h)^k / k! that give e^(A h), its integral, and a bound on the integral of |e^(A s) - its mean|.
 * Returns a bound on the terms left out, as a share of the box: h |A| maps the box into itself, so each later term is
 * under half of the one before. */
static double sum_series(const Step *step, Square *flow, Square *integral, Square *unevenness)
{
    Square term = {{{0}}};
    for (int i = 0; i < N; i++)
        term.at[i][i] = 1;
    *flow = term;
    memset(integral, 0, sizeof *integral);
    memset(unevenness, 0, sizeof *unevenness);
    for (int i = 0; i < N; i++)
        integral->at[i][i] = step->h;
    double size = 1;
    for (int k = 1; k <= MOST_TERMS && size > SERIES_CUT; k++) {
        /* The mean of |s^k - 1 / (k + 1)| on [0, 1] is 1/4 for k = 1, and never over 0.26. */
        const double spread = step->h * (k == 1 ? 0.25 : 0.26), mean = step->h / (k + 1);
        size = 0;
        for (int i = 0; i < N; i++) {
            double row[N] = {0}, reach = 0;
            for (int m = 0; m < N; m++) {
                const double weight = term.at[i][m] * (step->h / k);
                for (int j = 0; j < N; j++)
                    row[j] += weight * step->a.at[m][j];
            }
            for (int j = 0; j < N; j++) {
                term.at[i][j] = row[j];
                flow->at[i][j] += row[j];
                integral->at[i][j] += mean * row[j];
                unevenness->at[i][j] += spread * fabs(row[j]);
                reach += fabs(row[j]) * step->box[j];
            }
            size = greater(size, reach / step->box[i]);
        }
    }
    return size;
}

/* A push d v(s), with |v| <= 1, moves the error along (integral of the flow) d, and off it by the unevenness times |d|.
 * The terms left out act on the first error and on h times the pushes, whose sum is inside the box. */
static void advance(Estimator *estimator, Step *step)
{
    Zonotope *set = &estimator->set;
    Square flow, integral, unevenness;
    double added[N], pushes[N];
    const double left_out = sum_series(step, &flow, &integral, &unevenness);
    for (int i = 0; i < N; i++) {
        step->push[i] += zonotope_product(step->doubt[i], step->box, N);
        pushes[i] = pushes_on(step, i);
        estimator->speed[i] = (step->box[i] - step->radius[i]) / step->h;
    }
    memcpy(set->centre, step->end, sizeof step->end);
    for (int i = 0; i < N; i++) {
        added[i] = (left_out + SET_ROUNDING) * step->box[i];
        added[i] += i < NX ? SET_ROUNDING * iv_magnitude(step->argument[i].range) : 0;
        for (int j = 0; j < N; j++)
            added[i] += fabs(integral.at[i][j]) * step->push[j] + unevenness.at[i][j] * pushes[j];
    }
    const double weight = estimator->bounds.period / step->h; /* so that the gain is the same for any steps */
    zonotope_map(set, &flow, added, weight);
    for (int k = 0; k < NDIRECTION; k++) {
        double column[N];
        for (int i = 0; i < N; i++)
            column[i] = zonotope_product(integral.at[i], step->direction[k], N);
        zonotope_add(set, column, weight);
    }
}

/* A sliver of a piece comes of rounding a jump's time, so an output may see the input on either side of that jump. */
static void note_last_input(Estimator *estimator, const EstimatorPiece *piece)
{
    for (int i = 0; i < NU; i++) {
        Interval last = interval_about(iv_point(0), piece->spread[i]);
        for (int k = 0; k < INPUT_TERMS; k++)
            last = iv_add(last, iv_point(piece->input[i][k]));
        estimator->input[i] = piece->h > SLIVER ? last : iv_join(last, estimator->input[i]);
    }
}

/* Each share of the piece is a power of 2, so the steps meet exactly. */
void estimator_predict(Estimator *estimator, const EstimatorPiece *piece)
{
    Step step;
    memset(&step, 0, sizeof step);
    note_last_input(estimator, piece);
    double from = 0, share = 1;
    while (share > SHORTEST_STEP && share * piece->h > 2 * estimator->step)
        share /= 2;
    while (from < 1 && piece->h > 0 && !estimator->is_lost && !estimator->needs_guess) {
        const double to = lesser(from + share, 1);
        step.h = (to - from) * piece->h;
        zonotope_radius(&estimator->set, step.radius);
        follow_centre(&estimator->set, piece, from, to, &step);
        const bool enclosed = find_box(estimator, &step), may_halve = share > SHORTEST_STEP;
        const double growth = growth_of(&step);
        const bool rough = share > SHORTEST_FOR_ACCURACY && !is_accurate(&estimator->bounds, &step, piece->h);
        if (may_halve && (!enclosed || rough || growth > MOST_GROWTH)) {
            share /= 2;
            memset(estimator->speed, 0, sizeof estimator->speed);
        } else if (enclosed) {
            advance(estimator, &step);
            from = to;
            estimator->step = share == 1 ? INFINITY : share * piece->h;
            share *= growth < GROWTH_TO_DOUBLE && fmod(from, 2 * share) == 0 ? 2 : 1;
        } else {
            estimator->is_lost = true;
        }
    }
}
