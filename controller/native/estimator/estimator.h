/* A set-valued estimator: the true state is in its set for as long as the declared bounds are true.
 *
 * The caller owns the struct, and nothing is allocated. At each sample, call estimator_predict for each piece of the
 * input since the last, and then estimator_correct. docs/sensors.md has the method. */
#ifndef ETMPC_ESTIMATOR_ESTIMATOR_H
#define ETMPC_ESTIMATOR_ESTIMATOR_H

#include "estimator/zonotope.h"

#define ESTIMATOR_API __attribute__((visibility("default")))

enum { INPUT_TERMS = 3, ALL_EXPLAINED = -1 };

typedef struct {
    double period; /* between samples, as a rule; it only tunes the gain */
    double noise[NY];
    double disturbance[NESTIMATED]; /* on each rate; for a drifting parameter, that is all of its rate */
    double start[NESTIMATED];       /* for a drifting parameter, the middle of its range */
    double initial[NX];             /* how far the first state is from `start`; NaN if that is not known */
    double restart[NX];             /* the box about the best guess with which the estimator starts again */
    double unknown[NX];             /* how far off such a guess is taken to be, at the least */
    double ambiguity[NX];           /* and how far off it may stay, if two values of the state read alike */
    double tolerance[NX];           /* a residual of the integration that is not worth a shorter step */
    double input[NU];               /* before the first piece */

    /* Each varied parameter is within absolute + relative |value| of its value. */
    double absolute[AT_LEAST_ONE(NVARIED)], relative[AT_LEAST_ONE(NVARIED)];
} EstimatorBounds;

/* From time t, for h seconds. The parameters are linear in time; the values of drifting ones are not read. */
typedef struct {
    double t, h;
    double input[NU][INPUT_TERMS]; /* in ascending powers of a time from 0 to 1 */
    double spread[NU];             /* how far the true input may be from that; usually 0 */
    double value[AT_LEAST_ONE(NP)], slope[AT_LEAST_ONE(NP)];
} EstimatorPiece;

/* The outputs see the input at the end of the last piece. A parameter that changes at this very instant may have had
 * either value, or any between. */
typedef struct {
    double t;
    double y[NY]; /* NaN where there is no reading */
    double before[AT_LEAST_ONE(NP)], after[AT_LEAST_ONE(NP)];
} EstimatorSample;

typedef struct {
    double value[NESTIMATED], radius[NESTIMATED];
    int unexplained; /* an output whose reading the set could not explain, or ALL_EXPLAINED */
    int lost;        /* whether the set could not be carried to this sample */
    int guessed;     /* whether it still rested on a guess; if not, an unexplained reading proves the bounds false */
} Estimate;

typedef struct {
    EstimatorBounds bounds;
    Zonotope set;
    Interval input[NU];             /* the latest */
    double step, speed[NESTIMATED]; /* of the last step: first guesses for the next */
    double widening;                /* of the restart's box */
    bool is_lost, needs_guess, is_settling, has_guessed;
} Estimator;

ESTIMATOR_API unsigned long estimator_size(void);
ESTIMATOR_API void estimator_init(Estimator *estimator, const EstimatorBounds *bounds);
ESTIMATOR_API void estimator_predict(Estimator *estimator, const EstimatorPiece *piece);
ESTIMATOR_API void estimator_correct(Estimator *estimator, const EstimatorSample *sample, Estimate *estimate);

/* In place of a prediction, when nothing is known of the state any more. */
ESTIMATOR_API void estimator_forget(Estimator *estimator);

/* Of the k-th varied parameter about a value. */
static inline double estimator_range(const EstimatorBounds *bounds, int k, Interval value)
{
    return (bounds->absolute[k] + bounds->relative[k] * iv_magnitude(value)) * (1 + SET_ROUNDING);
}

static inline Interval interval_about(Interval centre, double radius)
{
    return iv_add(centre, (Interval){-radius, radius});
}

/* The most that a member is from iv_middle. */
static inline double interval_radius(Interval a) { return iv_width(a) / 2 + ROUNDING * iv_magnitude(a); }

#endif
