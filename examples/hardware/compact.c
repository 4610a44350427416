#include "compact.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CERTIFIED = 1, JOINED = 2, FINEST = 60, UNPACKED = 0, EXPONENTS = 200, LONGEST_VARINT = 63 };
static const double LARGEST = 0x1p46;                   /* of a coefficient, in steps */
static const int64_t LONGEST = INT64_C(1) << 61;        /* ns: a sum of two times must not overflow */
static const double ROUNDING_SHARE = 0.9, LATEST = 2e9; /* s */

/* A getter that finds nothing left, or a number out of range, clears `ok` and returns zero. */
typedef struct {
    const uint8_t *real, *reals_end, *whole, *end;
    bool ok;
} Source;

static int64_t whole(Source *in, int64_t most)
{
    uint64_t value = 0;
    for (int shift = 0; in->ok && in->whole < in->end && shift < LONGEST_VARINT; shift += 7) {
        const uint8_t byte = *in->whole++;
        value |= (uint64_t)(byte & 127) << shift;
        if (byte < 128 && value <= (uint64_t)most)
            return (int64_t)value;
        if (byte < 128)
            break;
    }
    return in->ok = false;
}

static double signed_whole(Source *in)
{
    const int64_t value = whole(in, INT64_MAX);
    return (double)(value & 1 ? -(value >> 1) - 1 : value >> 1);
}

static double real(Source *in)
{
    uint64_t bits = 0;
    double value;
    in->ok &= in->real < in->reals_end;
    for (int i = 0; i < 8 && in->ok; i++)
        bits |= (uint64_t)*in->real++ << 8 * i;
    memcpy(&value, &bits, sizeof value);
    in->ok &= fabs(value) <= 1e300;
    return in->ok ? value : 0;
}

static Spline new_spline(Source *in, int64_t origin, int segments, int variables)
{
    Spline spline = {origin,
                     segments,
                     variables,
                     calloc((size_t)segments + 1, sizeof(double)),
                     calloc((size_t)segments * variables + 1, sizeof *spline.polynomial),
                     1};
    in->ok &= spline.mesh && spline.polynomial;
    return spline;
}

/* From Bernstein coefficients, by forward differences. */
static void to_powers(double *p, int size, double step)
{
    static const double BINOMIAL[POWERS][POWERS] = {{1}, {1, 1}, {1, 2, 1}, {1, 3, 3, 1}};
    for (int order = 1; order < size; order++)
        for (int j = size - 1; j >= order; j--)
            p[j] -= p[j - 1];
    for (int j = 0; j < size; j++)
        p[j] = BINOMIAL[size - 1][j] * p[j] * step;
}

/* Whole numbers of steps are kept in doubles, which hold them exactly. */
static void read_curve(Source *in, Spline *spline, int variable, bool joined, double step)
{
    const double *mesh = spline->mesh;
    double last = 0, slope = 0;
    for (int k = 0; k < spline->segments && in->ok; k++) {
        double *p = spline->polynomial[k * spline->variables + variable];
        const double expected = k ? slope * ((mesh[k + 1] - mesh[k]) / (mesh[k] - mesh[k - 1])) : 0;
        slope = fabs(expected) < LARGEST ? floor(expected + 0.5) : 0;
        p[0] = last += joined && k ? 0 : signed_whole(in);
        for (int j = 1; j < spline->powers; j++) {
            slope += signed_whole(in);
            p[j] = last += slope;
        }
        to_powers(p, spline->powers, step);
    }
}

static void read_state(Source *in, Plan *plan, const Loop *loop, bool joined, double precision)
{
    const int segments = (int)whole(in, (in->reals_end - in->real) / 8), size = (int)whole(in, POWERS);
    Spline *state = &plan->state;
    *state = new_spline(in, plan->t, segments, loop->states);
    state->powers = size;
    in->ok &= segments > 0 && size > 1;
    for (int k = 0; k < segments && in->ok; k++) {
        state->mesh[k + 1] = real(in);
        in->ok &= state->mesh[k] < state->mesh[k + 1] && state->mesh[k + 1] <= LATEST;
    }
    const double each = 2 * ROUNDING_SHARE * precision / pow(loop->states, 1 / loop->norm);
    for (int i = 0; i < loop->states; i++) {
        const double scale = isinf(loop->norm) ? loop->weights[i] : pow(loop->weights[i], 1 / loop->norm);
        read_curve(in, state, i, joined, each / scale);
    }
}

static void read_tube(Source *in, Plan *plan, double precision)
{
    const int cells = (int)whole(in, (in->end - in->whole) / 3);
    int64_t end = 0;
    if (cells)
        plan->tube = new_spline(in, plan->t, cells, 1);
    for (int c = 0; c < cells && in->ok; c++) {
        const int64_t length = whole(in, (int64_t)(LATEST * 1e9) - end);
        const double first = (double)whole(in, INT64_MAX), second = (double)whole(in, INT64_MAX);
        in->ok &= length > 0;
        plan->tube.mesh[c + 1] = (end += length) / 1e9;
        plan->tube.polynomial[c][0] = first * precision;
        plan->tube.polynomial[c][1] = (second - first) * precision;
    }
}

static void read_input(Source *in, Plan *plan, const Loop *loop)
{
    const int first = (int)whole(in, plan->state.segments - 1), size = (int)whole(in, POWERS - 1);
    Spline *input = &plan->input;
    *input = new_spline(in, plan->t, plan->state.segments - first, loop->inputs);
    input->powers = size;
    if ((in->ok &= size > 0))
        memcpy(input->mesh, plan->state.mesh + first, (input->segments + 1) * sizeof(double));
    for (int i = 0; i < loop->inputs && in->ok; i++) {
        const int code = (int)whole(in, 2 * EXPONENTS + 1);
        if (code != UNPACKED)
            read_curve(in, input, i, false, ldexp(1, code - EXPONENTS - 1));
        for (int k = 0; k < input->segments && code == UNPACKED; k++)
            for (int j = 0; j < size; j++)
                input->polynomial[k * loop->inputs + i][j] = real(in);
    }
}

bool compact_read(Plan *plan, const uint8_t *data, size_t size, const Loop *loop)
{
    Source in = {.whole = data, .end = data + size, .ok = true};
    const int64_t reals = whole(&in, size / 8);
    if (!in.ok || 8 * reals > in.end - in.whole)
        return false;
    in.real = in.whole;
    in.whole = in.reals_end = in.real + 8 * reals;

    const int64_t flags = whole(&in, INT64_MAX);
    plan->certified = flags & CERTIFIED;
    plan->id = whole(&in, INT64_MAX);
    plan->takeover = plan->t + loop->budget;
    plan->next_request = plan->t + whole(&in, LONGEST);
    plan->least_interval = whole(&in, LONGEST);
    plan->norm = loop->norm;
    plan->noise = loop->noise;
    memcpy(plan->weights, loop->weights, sizeof plan->weights);
    const double precision = ldexp(loop->threshold, -(int)whole(&in, FINEST));
    read_state(&in, plan, loop, flags & JOINED, precision);
    if (!in.ok)
        return false;
    read_tube(&in, plan, precision);
    plan->valid_until = plan->t + whole(&in, LONGEST);
    plan->ack_window = whole(&in, LONGEST);
    read_input(&in, plan, loop);
    return in.ok && in.real == in.reals_end && in.whole == in.end;
}
