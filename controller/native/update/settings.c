#include "update/settings.h"

#include <float.h>
#include <stddef.h>

#include "math/vector.h"

static const double DEFAULT_TOLERANCE = 1e-3;
static const double SHORTEST = 1e-9; /* s: of a sample period or a horizon */
static const double MESH_END = 1e-9; /* of the delay: how near it a committed input must end */
enum { MOST_SEGMENTS = 10000, MOST_CORRECTED_DELAY = 500 /* samples */ };

int etmpc_api_version(void) { return ETMPC_API_VERSION; }

EtmpcSizes etmpc_sizes(void) { return (EtmpcSizes){NX, NU, NP, NS, NA, NG, NE}; }

const char *etmpc_status_text(EtmpcStatus status)
{
    switch (status) {
    case ETMPC_OK:
        return "no error";
    case ETMPC_INVALID_SETTINGS:
        return "a setting is not valid: etmpc_validate names it";
    case ETMPC_INVALID_REQUEST:
        return "the request is not valid: give finite numbers, and an input whose mesh rises from 0 to the delay";
    case ETMPC_OUT_OF_MEMORY:
        return "there is not enough memory: lower max_segments";
    case ETMPC_INTERRUPTED:
        return "the update was interrupted";
    default:
        return "this is no status";
    }
}

EtmpcSettings etmpc_default_settings(void)
{
    return (EtmpcSettings){.mode = ETMPC_MODE_ETC,
                           .schedule = ETMPC_BOUND_QET,
                           .tightening = ETMPC_TIGHTENING_BERNSTEIN,
                           .segments = 8,
                           .max_segments = 200,
                           .period = 0.05,
                           .max_interval = INFINITY,
                           .sample_period = 0.005,
                           .delay = 0.03,
                           .p = 2,
                           .leniency = 1,
                           .lipschitz = NAN};
}

static const double *filled(const double *given, double *storage, int n, double value)
{
    for (int i = 0; i < n; i++)
        storage[i] = value;
    return given ? given : storage;
}

EtmpcSettings settings_completed(const EtmpcSettings *settings, Defaults *defaults)
{
    EtmpcSettings whole = *settings;
    *defaults = (Defaults){.zeros = {0}};
    whole.scales = filled(settings->scales, defaults->ones, NZ, 1);
    whole.nominal = filled(settings->nominal, defaults->ones, NZ, 1);
    whole.tolerance = filled(settings->tolerance, defaults->tolerance, NX, DEFAULT_TOLERANCE);
    whole.input_lower = filled(settings->input_lower, defaults->lower, NU, -INFINITY);
    whole.input_upper = filled(settings->input_upper, defaults->upper, NU, INFINITY);
    whole.affine_lower = filled(settings->affine_lower, defaults->lower, NA, -INFINITY);
    whole.affine_upper = filled(settings->affine_upper, defaults->upper, NA, INFINITY);
    whole.noise_box = filled(settings->noise_box, defaults->none, NX, 0);
    whole.disturbance_box = filled(settings->disturbance_box, defaults->none, NX, 0);
    whole.parameter_absolute = filled(settings->parameter_absolute, defaults->none, NP, 0);
    whole.parameter_relative = filled(settings->parameter_relative, defaults->none, NP, 0);
    whole.holds_for_mean = settings->holds_for_mean ? settings->holds_for_mean : defaults->zeros;
    whole.end_equality = settings->end_equality ? settings->end_equality : defaults->zeros;
    whole.signal_start = settings->signal_start || NP > 0 ? settings->signal_start : defaults->zeros;
    return whole;
}

/* Each comparison is false for NaN. */
static bool is_size(double x) { return x >= 0 && x < INFINITY; }
static bool is_span(double x) { return x >= SHORTEST && x < INFINITY; }
static bool is_among(int x, int first, int end) { return first <= x && x < end; }

static bool are_positive(const double *x, int n)
{
    bool positive = true;
    for (int i = 0; i < n; i++)
        positive &= x[i] > 0;
    return positive;
}

static bool are_sizes(const double *x, int n, double most)
{
    bool sizes = true;
    for (int i = 0; i < n; i++)
        sizes &= x[i] >= 0 && x[i] <= most;
    return sizes;
}

static bool are_ordered(const double *lower, const double *upper, int n)
{
    bool ordered = true;
    for (int i = 0; i < n; i++)
        ordered &= lower[i] < upper[i];
    return ordered;
}

static bool are_signals(const int *start, const double *points)
{
    bool sound = start && start[0] == 0 && (points || NP == 0);
    for (int i = 0; sound && i < NP; i++) {
        sound = start[i] < start[i + 1] && all_finite(points + 2 * start[i], 2 * (start[i + 1] - start[i]));
        for (int k = start[i] + 1; sound && k < start[i + 1]; k++)
            sound = points[2 * k - 2] <= points[2 * k];
    }
    return sound;
}

const char *etmpc_validate(const EtmpcSettings *settings)
{
    if (!settings)
        return "settings";
    Defaults defaults;
    const EtmpcSettings s = settings_completed(settings, &defaults);
    const struct {
        const char *field;
        bool valid;
    } checks[] = {
        {"mode", is_among(s.mode, 0, ETMPC_MODE_COUNT)},
        {"schedule", is_among(s.schedule, ETMPC_BOUND_QET, ETMPC_BOUND_COUNT)},
        {"tightening", is_among(s.tightening, 0, ETMPC_TIGHTENING_COUNT)},
        {"max_segments", is_among(s.max_segments, 1, MOST_SEGMENTS + 1)},
        {"segments", s.segments >= 1 && s.segments <= s.max_segments},
        {"horizon", is_span(s.horizon)},
        {"period", is_span(s.period)},
        {"sample_period", is_span(s.sample_period)},
        {"jitter", is_size(s.jitter) && s.jitter <= s.sample_period},
        {"drift", is_size(s.drift)},
        {"hold", !s.hold || (!RATE_IS_OPAQUE && s.jitter + s.drift * s.sample_period <= s.sample_period / 2)},
        {"feedback", !s.feedback || (!RATE_IS_OPAQUE && s.jitter + s.drift * s.sample_period <= s.sample_period / 2 &&
                                     s.delay <= MOST_CORRECTED_DELAY * s.sample_period)},
        {"leniency", s.leniency >= 1 && isfinite(s.leniency)},
        {"prediction_error", is_size(s.prediction_error)},
        {"state_weights", !s.state_weights || are_sizes(s.state_weights, NX, DBL_MAX)},
        {"input_weights", !s.input_weights || are_positive(s.input_weights, NU)},
        {"max_interval", s.max_interval > 0},
        {"delay", is_size(s.delay)},
        {"threshold", is_size(s.threshold) && s.threshold > 0},
        {"p", s.p >= 1},
        {"noise", is_size(s.noise)},
        {"disturbance", is_size(s.disturbance)},
        {"noise_box", are_sizes(s.noise_box, NX, DBL_MAX)},
        {"disturbance_box", are_sizes(s.disturbance_box, NX, DBL_MAX)},
        {"parameter_absolute", are_sizes(s.parameter_absolute, NP, RATE_IS_OPAQUE ? 0 : DBL_MAX)},
        {"parameter_relative", are_sizes(s.parameter_relative, NP, RATE_IS_OPAQUE ? 0 : DBL_MAX)},
        {"lipschitz", isnan(s.lipschitz) || is_size(s.lipschitz)},
        {"scales", are_positive(s.scales, NX) && all_finite(s.scales, NX)},
        {"tolerance", are_positive(s.tolerance, NX)},
        {"nominal", are_positive(s.nominal, NZ) && all_finite(s.nominal, NZ)},
        {"input_lower", are_ordered(s.input_lower, s.input_upper, NU)},
        {"affine", NA == 0 || (s.affine && all_finite(s.affine, NA * NZ))},
        {"affine_lower", are_ordered(s.affine_lower, s.affine_upper, NA)},
        {"signal_points", are_signals(s.signal_start, s.signal_points)},
    };
    for (size_t i = 0; i < sizeof checks / sizeof *checks; i++)
        if (!checks[i].valid)
            return checks[i].field;
    return NULL;
}

bool request_is_valid(const EtmpcRequest *request, double delay, int most_pieces)
{
    if (!request || !request->measurement || !all_finite(request->measurement, NX) || !isfinite(request->time) ||
        isnan(request->time_limit))
        return false;
    for (int i = 0; i < NP && request->parameters; i++)
        if (isinf(request->parameters[i]))
            return false;
    if (request->input_steps && !all_finite(request->input_steps, NU))
        return false;
    const int pieces = request->pieces;
    if (pieces == 0)
        return delay == 0 && (NCONTINUOUS == 0 || (request->applied && all_finite(request->applied, NU)));
    if (!is_among(pieces, 1, most_pieces + 1))
        return false;
    if (request->gains && !(request->corrects && request->reference && all_finite(request->gains, pieces * NU * NX) &&
                            all_finite(request->reference, pieces * NX * (NS + 1))))
        return false;
    return request->mesh && request->input && request->mesh[0] == 0 &&
           are_ordered(request->mesh, request->mesh + 1, pieces) &&
           fabs(request->mesh[pieces] - delay) <= MESH_END * delay && all_finite(request->input, pieces * NV);
}
