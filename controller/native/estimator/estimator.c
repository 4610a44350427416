/* Starting, starting again, and the estimate that the set gives.
 *
 * With no first set, or once the bounds have proved false, nothing says where a hidden state is. The estimator then
 * guesses a box, and follows what becomes of another that is at least DISTRUST times as wide. The radius that it gives
 * counts both, so it is small only when the readings have all but replaced the guess. That follows
 * the derivatives near the guess, so it cannot tell apart two distant states that read alike. Their radius stays wide.
 */
#include "estimator/estimator.h"

#include <string.h>

#include "estimator/correct.h"

enum { N = NESTIMATED };

static const double DISTRUST = 100;

/* Tuning: a guess that fails is followed by a wider one, and one that cannot be carried by a narrower one. */
static const double WIDER = 4, WIDEST = 4096, NARROWEST = 1.0 / 16;
static const double RUNAWAY = 1e6;    /* of the restart's box: a set that is wider still has been lost */
static const double FORGOTTEN = 1e-9; /* of the set's radius */

unsigned long estimator_size(void) { return sizeof(Estimator); }

/* The drifting parameters start from their ranges. */
static void start_from(Estimator *estimator, double *box, const double *guess)
{
    for (int i = NX; i < N; i++) {
        estimator->set.centre[i] = estimator->bounds.start[i];
        box[i] = declared_range(&estimator->bounds, i);
    }
    zonotope_reset(&estimator->set, box, guess);
    memset(estimator->speed, 0, sizeof estimator->speed);
    estimator->step = INFINITY;
    estimator->is_lost = estimator->needs_guess = false;
}

void estimator_init(Estimator *estimator, const EstimatorBounds *bounds)
{
    double box[N], guess[N] = {0};
    memset(estimator, 0, sizeof *estimator);
    estimator->bounds = *bounds;
    estimator->widening = 1;
    for (int i = 0; i < NU; i++)
        estimator->input[i] = iv_point(bounds->input[i]);
    memcpy(estimator->set.centre, bounds->start, sizeof bounds->start);
    memcpy(box, bounds->initial, sizeof bounds->initial);
    start_from(estimator, box, guess);
    for (int i = 0; i < NX; i++)
        estimator->needs_guess |= isnan(bounds->initial[i]);
}

/* About the present centre. A state that is read directly needs no guess, unless its sensor is the coarser. */
static void restart(Estimator *estimator, const EstimatorSample *sample, double widening)
{
    const EstimatorBounds *bounds = &estimator->bounds;
    double box[N], guess[N] = {0}, *centre = estimator->set.centre;
    for (int i = 0; i < NX; i++) {
        box[i] = widening * bounds->restart[i];
        guess[i] = greater(DISTRUST * box[i], bounds->unknown[i]);
    }
    for (int j = 0; j < NY; j++) {
        const int i = OWN_STATE[j];
        if (i >= 0 && !isnan(sample->y[j]) && bounds->noise[j] <= box[i] + guess[i]) {
            const double rounding = SET_ROUNDING * (fabs(centre[i]) + fabs(sample->y[j]));
            centre[i] += correct_offset(sample, j, centre[i]);
            box[i] = bounds->noise[j] + rounding;
            guess[i] = 0;
        } else if (i >= 0 && guess[i] > 0 &&
                   OUTPUT_PERIOD[j] > 0) { /* any wider, and a reading's turn would be in doubt */
            box[i] = lesser(box[i], OUTPUT_PERIOD[j] / 4);
        }
    }
    start_from(estimator, box, guess);
    estimator->widening = widening;
    estimator->is_settling = true;
}

void estimator_forget(Estimator *estimator) { estimator->needs_guess = true; }

static void guess_again(Estimator *estimator, const EstimatorSample *sample, double widening)
{
    const EstimatorBounds *bounds = &estimator->bounds;
    double *centre = estimator->set.centre;
    for (int i = 0; i < N; i++)
        centre[i] = isfinite(centre[i]) && widening >= NARROWEST && i < NX ? centre[i] : bounds->start[i];
    correct_guess(estimator, sample);
    estimator->has_guessed = true;
    restart(estimator, sample, widening < NARROWEST ? 1 : lesser(widening, WIDEST));
}

static bool has_run_away(const Estimator *estimator)
{
    double radius[N];
    zonotope_radius(&estimator->set, radius);
    for (int i = 0; i < NX; i++)
        if (!(radius[i] < RUNAWAY * estimator->bounds.restart[i]) || !isfinite(estimator->set.centre[i]))
            return true;
    return false;
}

static void recover(Estimator *estimator, const EstimatorSample *sample, Estimate *estimate)
{
    estimate->lost = true;
    guess_again(estimator, sample, estimator->is_settling ? estimator->widening / WIDER : 1);
}

/* A lone wild reading is left out, so that it does not kick the plant. If another follows, they are believed. */
static void take_readings(Estimator *estimator, EstimatorSample *sample, Estimate *estimate)
{
    const int verdict = correct_set(estimator, sample);
    if (verdict == ALL_EXPLAINED)
        return;
    if (verdict == TURN_UNKNOWN) {
        recover(estimator, sample, estimate);
    } else if (estimator->is_settling) {
        guess_again(estimator, sample, estimator->widening * WIDER);
    } else {
        sample->y[verdict] = NAN;
        restart(estimator, sample, 1);
    }
    estimate->unexplained = verdict == TURN_UNKNOWN ? ALL_EXPLAINED : verdict;
    for (int j; (j = correct_set(estimator, sample)) >= 0;)
        sample->y[j] = NAN;
}

static void add_distrust(Estimator *estimator, double *radius)
{
    bool settling = false, forgotten = true;
    for (int i = 0; i < N; i++) {
        double guessed = 0;
        for (int k = 0; k < N; k++)
            guessed += fabs(estimator->set.guess.at[i][k]);
        settling |= guessed > radius[i];
        forgotten &= guessed <= FORGOTTEN * radius[i];
        radius[i] += guessed;
    }
    for (int i = 0; i < NX && estimator->has_guessed; i++)
        radius[i] += estimator->bounds.ambiguity[i];
    estimator->is_settling = settling;
    if (forgotten)
        memset(&estimator->set.guess, 0, sizeof estimator->set.guess);
}

/* The part of entry i's interval that is within `width` of `offset` from its value. */
static Interval overlap(const Estimate *estimate, int i, double offset, double width)
{
    const Interval own = {-estimate->radius[i], estimate->radius[i]};
    const Interval both = iv_meet(own, interval_about(iv_point(offset), width));
    return both.lo <= both.hi ? both : own;
}

/* `within` is about the present value, which moves by `shift`. */
static void narrow(Estimate *estimate, int i, Interval within, double shift)
{
    estimate->value[i] += shift;
    estimate->radius[i] = greater(within.hi - shift, shift - within.lo) + ROUNDING * fabs(estimate->value[i]);
}

/* A state with a sensor of its own is also within that reading's bound. A parameter is also within its range, but
 * keeps the centre's value where it can: that has no bias. */
static void narrow_by_readings(const EstimatorBounds *bounds, const EstimatorSample *sample, Estimate *estimate)
{
    for (int j = 0; j < NY; j++) {
        const int i = OWN_STATE[j];
        if (i < 0 || isnan(sample->y[j]))
            continue;
        const double offset = correct_offset(sample, j, estimate->value[i]);
        const double width = bounds->noise[j] + ROUNDING * (fabs(sample->y[j]) + fabs(estimate->value[i]));
        const bool any_turn = OUTPUT_PERIOD[j] > 0 && estimate->radius[i] + width >= OUTPUT_PERIOD[j] / 2;
        const Interval within =
            any_turn ? interval_about(iv_point(offset), width) : overlap(estimate, i, offset, width);
        narrow(estimate, i, within, iv_middle(within));
    }
    for (int i = NX; i < N; i++) {
        const Interval within = overlap(estimate, i, bounds->start[i] - estimate->value[i], declared_range(bounds, i));
        narrow(estimate, i, within, clamp(0, within.lo, within.hi));
    }
}

void estimator_correct(Estimator *estimator, const EstimatorSample *given, Estimate *estimate)
{
    EstimatorSample sample = *given;
    estimate->unexplained = ALL_EXPLAINED;
    estimate->lost = false;
    if (estimator->needs_guess)
        guess_again(estimator, &sample, 1);
    else if (estimator->is_lost)
        recover(estimator, &sample, estimate);
    estimate->guessed = estimator->is_settling;
    take_readings(estimator, &sample, estimate);
    if (has_run_away(estimator))
        recover(estimator, &sample, estimate);

    memcpy(estimate->value, estimator->set.centre, sizeof estimate->value);
    zonotope_radius(&estimator->set, estimate->radius);
    add_distrust(estimator, estimate->radius);
    narrow_by_readings(&estimator->bounds, &sample, estimate);
}
