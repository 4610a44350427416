#include "estimator/correct.h"

#include <string.h>

enum { N = NESTIMATED, GUESS_ROUNDS = 8 };

/* A reading at the very edge of its bound must not count as over it. */
static const double BENEFIT_OF_DOUBT = 1 + 1e-6;

/* Over the set, each output is within `remainder` of value + slope . (w - origin). */
typedef struct {
    double origin[N], value[NY], slope[NY][N], remainder[NY];
} Linearised;

/* The uncertain parameters go in as intervals, at the centre too. Where an output's own range says more than its
 * derivative does, that range is all that is used. */
static void linearise(const Estimator *estimator, const EstimatorSample *sample, const double *radius,
                      Linearised *outputs)
{
    const EstimatorBounds *bounds = &estimator->bounds;
    const double *centre = estimator->set.centre;
    Interval argument[NARGUMENT], at_centre[NY], range[NY], jacobian[NY][NMOVED];
    Interval jumps[AT_LEAST_ONE(NOUTPUT_JUMP) * (1 + NY)];
    for (int i = 0; i < NU; i++)
        argument[FIRST_INPUT + i] = estimator->input[i];
    argument[TIME] = iv_outward(sample->t, sample->t);
    for (int i = 0; i < NP; i++)
        argument[FIRST_PARAMETER + i] = iv_join(iv_point(sample->before[i]), iv_point(sample->after[i]));
    for (int j = 0; j < NMOVED; j++) {
        Interval *moved = &argument[ARGUMENT_OF[j]];
        *moved = j < N ? iv_point(centre[j]) : interval_about(*moved, estimator_range(bounds, j - NX, *moved));
    }
    estimator_output(argument, at_centre);
    for (int j = 0; j < N; j++)
        argument[ARGUMENT_OF[j]] = interval_about(iv_point(centre[j]), radius[j]);
    estimator_output(argument, range);
    estimator_output_jacobian(argument, (Interval *)jacobian);
    estimator_output_jumps(argument, jumps);

    memcpy(outputs->origin, centre, sizeof outputs->origin);
    for (int i = 0; i < NY; i++) {
        double remainder = interval_radius(at_centre[i]) + jumps_on(jumps, NOUTPUT_JUMP, NY, i);
        for (int j = 0; j < N; j++)
            remainder += interval_radius(jacobian[i][j]) * radius[j];
        const bool smooth = iv_is_finite(range[i]) && remainder <= 2 * interval_radius(range[i]);
        for (int j = 0; j < N; j++)
            outputs->slope[i][j] = smooth ? iv_middle(jacobian[i][j]) : 0;
        outputs->value[i] = iv_middle(smooth ? at_centre[i] : range[i]);
        outputs->remainder[i] = smooth ? remainder : interval_radius(range[i]);
    }
}

double correct_offset(const EstimatorSample *sample, int j, double value)
{
    return OUTPUT_PERIOD[j] > 0 ? remainder(sample->y[j] - value, OUTPUT_PERIOD[j]) : sample->y[j] - value;
}

/* Output j is within `width` of value + normal . (w - centre). */
static int cut(const EstimatorSample *sample, int j, double value, const double *normal, double width, Zonotope *set)
{
    if (!(width < INFINITY))
        return ALL_EXPLAINED;
    const double offset = correct_offset(sample, j, value), extent = zonotope_extent(set, normal);
    if (!(fabs(offset) <= BENEFIT_OF_DOUBT * (extent + width) + SET_ROUNDING * fabs(value)))
        return j;
    if (OUTPUT_PERIOD[j] > 0 && !(BENEFIT_OF_DOUBT * (extent + width) < OUTPUT_PERIOD[j] - fabs(offset)))
        return TURN_UNKNOWN;
    zonotope_cut(set, normal, offset, width + SET_ROUNDING * (width + fabs(value) + fabs(sample->y[j])));
    return ALL_EXPLAINED;
}

/* A parameter's declared range is a reading too. It would pull the estimate to its middle, so it is used only while
 * the set is the wider. */
static void keep_in_ranges(const EstimatorBounds *bounds, Zonotope *set)
{
    for (int i = NX; i < N; i++) {
        double normal[N] = {0};
        normal[i] = 1;
        if (zonotope_extent(set, normal) > 2 * declared_range(bounds, i))
            zonotope_cut(set, normal, bounds->start[i] - set->centre[i], declared_range(bounds, i));
    }
}

/* Direct readings come first, so that the other outputs are enclosed over less. */
int correct_set(Estimator *estimator, const EstimatorSample *sample)
{
    const EstimatorBounds *bounds = &estimator->bounds;
    Zonotope *set = &estimator->set;
    int verdict = ALL_EXPLAINED;
    bool others = false;
    keep_in_ranges(bounds, set);
    for (int j = 0; j < NY && verdict == ALL_EXPLAINED; j++) {
        double normal[N] = {0};
        if (isnan(sample->y[j]))
            continue;
        others |= OWN_STATE[j] < 0;
        if (OWN_STATE[j] >= 0) {
            normal[OWN_STATE[j]] = 1;
            verdict = cut(sample, j, set->centre[OWN_STATE[j]], normal, bounds->noise[j], set);
        }
    }
    if (!others || verdict != ALL_EXPLAINED)
        return verdict;

    Linearised outputs;
    double radius[N];
    zonotope_radius(set, radius);
    linearise(estimator, sample, radius, &outputs);
    for (int j = 0; j < NY && verdict == ALL_EXPLAINED; j++) {
        if (isnan(sample->y[j]) || OWN_STATE[j] >= 0)
            continue;
        double value = outputs.value[j], width = bounds->noise[j] + outputs.remainder[j];
        for (int i = 0; i < N; i++) {
            const double moved = outputs.slope[j][i] * (set->centre[i] - outputs.origin[i]);
            value += moved;
            width += SET_ROUNDING * fabs(moved);
        }
        verdict = cut(sample, j, value, outputs.slope[j], width, set);
    }
    return verdict;
}

/* What the noise can explain moves nothing, so a right guess stays as it is. */
void correct_guess(Estimator *estimator, const EstimatorSample *sample)
{
    const EstimatorBounds *bounds = &estimator->bounds;
    const double point[N] = {0}, *box = bounds->restart;
    Zonotope *set = &estimator->set;
    Linearised outputs;
    for (int round = 0; round < GUESS_ROUNDS; round++)
        for (int j = 0; j < NY; j++) {
            linearise(estimator, sample, point, &outputs);
            double size = bounds->noise[j] * bounds->noise[j], lever[NX];
            for (int i = 0; i < NX; i++) {
                lever[i] = outputs.slope[j][i] * box[i];
                size += lever[i] * lever[i];
            }
            const double offset = correct_offset(sample, j, outputs.value[j]);
            const double width = bounds->noise[j] + outputs.remainder[j];
            const double share = (offset - clamp(offset, -width, width)) / size;
            for (int i = 0; i < NX; i++)
                set->centre[i] += isfinite(share * lever[i] * box[i]) ? share * lever[i] * box[i] : 0;
        }
}
