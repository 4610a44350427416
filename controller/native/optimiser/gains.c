#include "optimiser/gains.h"

#include <string.h>

#include "certificate/model.h"

/* All of these are tuning. */
static const double NEW_STRETCH = 0.2; /* a gain that is this share from its stretch's begins another */
static const double RUNAWAY = 3;       /* of the modes' mean growth over a horizon */
enum { GAIN_BITS = 8 };                /* of each mantissa, so that a gain is short on the wire */
enum { MOST_SAMPLES = 2600 };          /* past these, a clock's drift ends the tube */
enum { SETTLING_SAMPLES = 300 };       /* the recursion runs so long at the plan's end, or for a horizon */

/* The plant over one period, about the middle of a piece. */
typedef struct {
    Matrix a;
    double b[NU][NX];
} Sampled;

static void sample_plant(const Problem *problem, const Piece *piece, double period, Sampled *plant)
{
    double z[NZ], by_s[NZ], context[NCONTEXT], by_z[NX][NZ];
    Matrix a, integral;
    curve_read(&piece->curve, 0.5, z, by_s);
    signals_within(&problem->signals, piece->t, piece->h, 0.5, context);
    model_smooth_rate_jacobian(z, context, problem->blur, (double *)by_z);
    for (int i = 0; i < NX; i++)
        memcpy(a.at[i], by_z[i], sizeof a.at[i]);
    matrix_exponential(&a, period, &plant->a, &integral);
    for (int u = 0; u < NU; u++) {
        double column[NX];
        for (int i = 0; i < NX; i++)
            column[i] = by_z[i][NX + u];
        matrix_apply(&integral, column, plant->b[u]);
    }
}

bool gains_are_vital(const Problem *problem, const Trajectory *trajectory)
{
    Sampled plant;
    double trace = 0;
    sample_plant(problem, &trajectory->piece[trajectory->first], problem->timing.horizon, &plant);
    for (int i = 0; i < NX; i++)
        trace += plant.a.at[i][i];
    return !(fabs(trace) < RUNAWAY * NX);
}

/* One step back, an input at a time: each takes its rank-one share off the cost-to-go. */
static void riccati_step(const Sampled *plant, const GainDesign *design, const bool *used, Matrix *cost,
                         double (*gain)[NX])
{
    double share[NU][NX] = {{0}};
    for (int u = 0; u < NU; u++) {
        double pull[NX];
        if (!used[u])
            continue;
        matrix_apply(cost, plant->b[u], pull);
        add_scaled(share[u], 1 / (design->input_weight[u] + dot(plant->b[u], pull, NX)), pull, NX);
        for (int i = 0; i < NX; i++)
            add_scaled(cost->at[i], -pull[i], share[u], NX);
    }
    Matrix closed = plant->a, moved;
    for (int u = NU - 1; u >= 0; u--) {
        memset(gain[u], 0, sizeof gain[u]);
        for (int i = 0; i < NX && used[u]; i++)
            add_scaled(gain[u], -share[u][i], closed.at[i], NX);
        for (int i = 0; i < NX; i++)
            add_scaled(closed.at[i], plant->b[u][i], gain[u], NX);
    }
    matrix_product(cost, &plant->a, &moved);
    for (int i = 0; i < NX; i++)
        for (int j = 0; j <= i; j++) {
            double sum = i == j ? design->state_weight[i] : 0;
            for (int k = 0; k < NX; k++)
                sum += plant->a.at[k][i] * moved.at[k][j];
            cost->at[i][j] = cost->at[j][i] = sum;
        }
}

/* Which inputs have room for a correction over the period from t, which lies in this piece. */
static void find_room(const Problem *problem, const GainDesign *design, const Piece *piece, double t, bool *used)
{
    const double period = problem->timing.sample_period;
    for (int u = 0; u < NU; u++)
        used[u] = isfinite(design->input_weight[u]);
    for (int side = 0; side < 2; side++) {
        double z[NZ], by_s[NZ];
        curve_read(&piece->curve, clamp((t + side * period - piece->t) / piece->h, 0, 1), z, by_s);
        for (int u = 0; u < NU; u++)
            used[u] &=
                lesser(z[NX + u] - problem->input_lower[u], problem->input_upper[u] - z[NX + u]) >= design->reach[u];
    }
}

static bool is_like(const Norm *norm, const double (*gain)[NX], const Stretch *stretch, double share)
{
    bool like = true;
    for (int u = 0; u < NU; u++) {
        double difference[NX];
        for (int i = 0; i < NX; i++)
            difference[i] = gain[u][i] - stretch->gain[u][i];
        like &= norm_dual(norm, difference) <= share * norm_dual(norm, gain[u]);
    }
    return like;
}

/* A gain that a 32-bit float cannot hold is taken as 0. */
static double shortened(double gain)
{
    const int widest_exponent = 120;
    int exponent;
    const double mantissa = frexp(gain, &exponent);
    const bool fits = isfinite(gain) && -widest_exponent < exponent && exponent < widest_exponent;
    return fits ? ldexp(round(ldexp(mantissa, GAIN_BITS)), exponent - GAIN_BITS) : 0;
}

/* The stretches are found from the last to the first, and change between two samples. The last has no gain, since the
 * plan's end would cut a correction short. Returns whether there were enough of them for this share. */
static bool design_stretches(const Problem *problem, const GainDesign *design, double share, Trajectory *trajectory)
{
    const Timing *timing = &problem->timing;
    const double period = timing->sample_period;
    const int first = (int)lesser(ceil(timing->delay / period - 0.5), MOST_SAMPLES);
    const int last = (int)lesser(floor(timing->span / period) - 2, MOST_SAMPLES);
    Stretch *const stretches = trajectory->law.stretch + trajectory->law.first, *const end =
                                                                                    stretches + ETMPC_MOST_STRETCHES;
    Stretch *stretch = end - 1;
    Matrix cost = {{{0}}};
    Sampled plant;
    double gain[NU][NX];
    bool used[NU], enough = true;
    memset(stretch, 0, sizeof *stretch);
    for (int j = last + (int)lesser(last, SETTLING_SAMPLES), k = trajectory->count; j >= first && last >= first; j--) {
        const double t = lesser(j, last) * period;
        const int before = k;
        while (k == trajectory->count || (k > trajectory->first && trajectory->piece[k].t > t + timing->instant))
            k--;
        if (k != before)
            sample_plant(problem, &trajectory->piece[k], period, &plant);
        find_room(problem, design, &trajectory->piece[k], t, used);
        riccati_step(&plant, design, used, &cost, gain);
        if (j > last || is_like(&problem->directions.norm, gain, stretch, share))
            continue;
        if (!(enough = stretch > stretches))
            break;
        stretch->t = (j + 0.5) * period;
        stretch--;
        for (int u = 0; u < NU; u++)
            for (int i = 0; i < NX; i++)
                stretch->gain[u][i] = shortened(gain[u][i]);
    }
    stretch->t = timing->delay;
    memmove(stretches, stretch, (end - stretch) * sizeof *stretch);
    trajectory->law.count = trajectory->law.first + (int)(end - stretch);
    return enough;
}

void gains_design(const Problem *problem, const GainDesign *design, Trajectory *trajectory)
{
    for (double share = NEW_STRETCH; !design_stretches(problem, design, share, trajectory) && share < 1; share *= 2) {
    }
}
