#include "trigger/compact.h"

#include <math.h>
#include <string.h>

enum { CERTIFIED = 1, JOINED = 2, CORRECTED = 4 };
enum { LONGEST_VARINT = 63, FINEST = 60, EXPONENTS = 200, RATIOS = 16, UNPACKED = 0 };
#define LARGEST_STEPS (INT64_C(1) << 46)
static const double ROUNDING_SHARE = 0.9;

typedef struct {
    const uint8_t *real, *reals_end, *integer, *end;
    bool ok;
} Source;

static bool require(Source *in, bool condition) { return in->ok = in->ok && condition; }

static int64_t next_integer(Source *in, int64_t most)
{
    uint64_t value = 0;
    for (int shift = 0; require(in, shift < LONGEST_VARINT && in->integer < in->end); shift += 7) {
        value |= (uint64_t)(*in->integer & 127) << shift;
        if (*in->integer++ < 128)
            break;
    }
    return require(in, value <= (uint64_t)most) ? (int64_t)value : 0;
}

static int64_t as_signed(int64_t natural) { return natural % 2 ? -(natural / 2) - 1 : natural / 2; }
static int64_t next_signed(Source *in) { return as_signed(next_integer(in, 2 * LARGEST_STEPS)); }

/* Each of so many things takes a byte at least. */
static int next_count(Source *in)
{
    return (int)next_integer(in, (in->end - in->integer) + (in->reals_end - in->real));
}

static double next_real(Source *in)
{
    uint64_t bits = 0;
    double real;
    for (size_t n = 0; n < sizeof real && require(in, in->real < in->reals_end); n++)
        bits |= (uint64_t)*in->real++ << 8 * n;
    memcpy(&real, &bits, sizeof real);
    return require(in, fabs(real) <= LARGEST_NUMBER) ? real : 0;
}

static void require_rising(Source *in, const Spline *spline)
{
    for (int k = 0; k < spline->segments; k++)
        require(in, spline->mesh[k] < spline->mesh[k + 1] && spline->mesh[k + 1] <= LONGEST_MESH);
}

static Spline new_spline(Source *in, Pool *pool, int64_t origin, int segments, int variables, int powers)
{
    const Spline spline = in->ok ? spline_new(pool, origin, segments, variables, powers) : (Spline){0};
    require(in, spline.segments > 0 && powers > 0);
    return spline;
}

static void read_nodes(Source *in, Spline *spline)
{
    double *mesh = spline->mesh;
    for (int k = 1; k <= spline->segments && in->ok; k++) {
        const int64_t code = next_integer(in, LARGEST_STEPS);
        if (code == UNPACKED || !require(in, k > 1)) {
            mesh[k] = next_real(in);
            continue;
        }
        const double foreseen = mesh[k - 1] + ldexp(mesh[k - 1] - mesh[k - 2], (int)((code - 1) % RATIOS) - RATIOS / 2);
        mesh[k] = foreseen + (double)as_signed((code - 1) / RATIOS) * (nextafter(foreseen, INFINITY) - foreseen);
    }
    require_rising(in, spline);
}

/* From Bernstein coefficients, by forward differences. */
static void to_powers(int64_t *points, int count, double step, double *powers)
{
    static const int BINOMIAL[STATE_POWERS][STATE_POWERS] = {{1}, {1, 1}, {1, 2, 1}, {1, 3, 3, 1}};
    for (int order = 1; order < count; order++)
        for (int j = count - 1; j >= order; j--)
            points[j] -= points[j - 1];
    for (int j = 0; j < count; j++)
        powers[j] = (double)(BINOMIAL[count - 1][j] * points[j]) * step;
}

static void read_curve(Source *in, Spline *spline, int variable, bool joined, double step)
{
    const double *mesh = spline->mesh;
    int64_t last = 0, slope = 0, points[STATE_POWERS];
    for (int k = 0; k < spline->segments && in->ok; k++) {
        const double expected = k ? (double)slope * ((mesh[k + 1] - mesh[k]) / (mesh[k] - mesh[k - 1])) : 0;
        slope = fabs(expected) < (double)LARGEST_STEPS ? (int64_t)floor(expected + 0.5) : 0;
        points[0] = last += joined && k ? 0 : next_signed(in);
        for (int j = 1; j < spline->powers; j++)
            points[j] = last += slope += next_signed(in);
        if (require(in, -16 * LARGEST_STEPS < last && last < 16 * LARGEST_STEPS))
            to_powers(points, spline->powers, step, spline_polynomial(spline, k, variable));
    }
}

/* Of a spline that has its mesh. */
static void read_exact(Source *in, Spline *spline)
{
    for (int i = 0; i < spline->variables && in->ok; i++) {
        const int code = (int)next_integer(in, 2 * EXPONENTS + 1);
        if (code != UNPACKED)
            read_curve(in, spline, i, false, ldexp(1, code - EXPONENTS - 1));
        for (int k = 0; k < spline->segments && code == UNPACKED; k++)
            for (int j = 0; j < spline->powers; j++)
                spline_polynomial(spline, k, i)[j] = next_real(in);
    }
}

static void read_state(Source *in, Plan *plan, const Loop *loop, Pool *pool, bool joined, double precision)
{
    const int segments = next_count(in), powers = (int)next_integer(in, STATE_POWERS);
    const double p = plan->trigger.p, *weights = plan->trigger.weights;
    plan->state = new_spline(in, pool, plan->t, segments, loop->states, powers);
    read_nodes(in, &plan->state);
    for (int i = 0; i < loop->states && require(in, powers > 1); i++) {
        const double scale = isinf(p) ? weights[i] : trigger_root(&plan->trigger, loop->states * weights[i]);
        read_curve(in, &plan->state, i, joined, 2 * ROUNDING_SHARE * precision / scale);
    }
}

static void read_tube(Source *in, Plan *plan, Pool *pool, double precision)
{
    const int cells = next_count(in);
    if (!cells)
        return;
    Spline *tube = &plan->tube;
    *tube = new_spline(in, pool, plan->t, cells, 1, 2);
    for (int64_t c = 0, end = 0; c < cells && in->ok; c++) {
        end += next_integer(in, LONGEST_TIME - end);
        const int64_t first = next_integer(in, INT64_MAX), last = next_integer(in, INT64_MAX);
        tube->mesh[c + 1] = to_seconds(end);
        tube->coefficients[2 * c] = (double)first * precision;
        tube->coefficients[2 * c + 1] = (double)(last - first) * precision;
    }
    require_rising(in, tube);
}

static void read_input(Source *in, Plan *plan, const Loop *loop, Pool *pool)
{
    const int first = (int)next_integer(in, plan->state.segments), powers = (int)next_integer(in, INPUT_POWERS);
    plan->input = new_spline(in, pool, plan->t, plan->state.segments - first, loop->inputs, powers);
    if (in->ok)
        memcpy(plan->input.mesh, plan->state.mesh + first, (plan->input.segments + 1) * sizeof(double));
    read_exact(in, &plan->input);
}

static void read_gains(Source *in, Plan *plan, const Loop *loop, Pool *pool)
{
    const int stretches = next_count(in), powers = (int)next_integer(in, 1);
    Spline *gains = &plan->gains;
    *gains = new_spline(in, pool, plan->t, stretches, loop->inputs * loop->states, powers);
    if (!in->ok)
        return;
    gains->mesh[0] = plan->input.mesh[0];
    for (int k = 1; k < stretches; k++)
        gains->mesh[k] = next_real(in);
    gains->mesh[stretches] = plan->input.mesh[plan->input.segments];
    require_rising(in, gains);
    read_exact(in, gains);
}

static Source source_of(Bytes data)
{
    Source in = {data.at, data.at, data.at, data.at + data.size, true};
    const int64_t bytes = (int64_t)sizeof(double) * next_integer(&in, data.size);
    if (require(&in, bytes <= in.end - in.integer)) {
        in.real = in.integer;
        in.integer = in.reals_end = in.real + bytes;
    }
    return in;
}

bool compact_read(Plan *plan, Bytes data, const Loop *loop, Pool *pool)
{
    Source in = source_of(data);
    const int64_t flags = next_integer(&in, INT64_MAX);
    plan->certified = flags & CERTIFIED;
    plan->id = next_integer(&in, LARGEST_TIME);
    plan->takeover = plan->t + loop->budget;
    plan->next_request = plan->t + next_integer(&in, LONGEST_TIME);
    plan->least_interval = next_integer(&in, LONGEST_TIME);
    const int bits = (int)next_integer(&in, FINEST);
    const double precision = ldexp(loop->trigger.threshold, -bits);
    double *weights = memcpy(plan->trigger.weights, loop->trigger.weights, loop->states * sizeof *weights);
    plan->trigger = (Trigger){loop->trigger.threshold - precision, loop->trigger.p, loop->trigger.noise, weights};
    read_state(&in, plan, loop, pool, flags & JOINED, precision);
    read_tube(&in, plan, pool, precision);
    plan->valid_until = plan->t + next_integer(&in, LONGEST_TIME);
    plan->ack_window = next_integer(&in, LONGEST_TIME);
    read_input(&in, plan, loop, pool);
    if (flags & CORRECTED)
        read_gains(&in, plan, loop, pool);
    return in.ok && bits > 0 && in.real == in.reals_end && in.integer == in.end;
}
