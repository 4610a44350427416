/* A program that knows etmpc.h alone. Its model is x' = a x + b u + c t + d, with x <= 1e6, and five parameters. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "etmpc.h"

static int failures;
#define CHECK(claim) ((claim) ? 0 : (failures++, fprintf(stderr, "line %d: %s\n", __LINE__, #claim)))

static EtmpcSettings valid(void)
{
    static const double affine[] = {1, 0}, points[] = {0, -1, 0, 0, 0, 0, 0, 0, 0, 0};
    static const int start[] = {0, 1, 2, 3, 4, 5};
    EtmpcSettings settings = etmpc_default_settings();
    settings.horizon = 1;
    settings.threshold = 0.1;
    settings.affine = affine;
    settings.signal_start = start;
    settings.signal_points = points;
    return settings;
}

static bool is_refused(const EtmpcSettings *settings, const char *field)
{
    EtmpcSolver *solver = (EtmpcSolver *)&solver;
    const char *named = etmpc_validate(settings);
    return named && !strcmp(named, field) && etmpc_create(settings, &solver) == ETMPC_INVALID_SETTINGS && !solver;
}

#define REFUSES(field, ...)                                                                                            \
    do {                                                                                                               \
        EtmpcSettings settings = valid();                                                                              \
        settings.field = __VA_ARGS__;                                                                                  \
        CHECK(is_refused(&settings, #field));                                                                          \
    } while (0)

static void check_settings(void)
{
    const EtmpcSettings defaults = etmpc_default_settings(), whole = valid();
    CHECK(defaults.mode == ETMPC_MODE_ETC && defaults.p == 2 && defaults.noise == 0 && isnan(defaults.lipschitz));
    CHECK(is_refused(&defaults, "horizon") && is_refused(NULL, "settings") && !etmpc_validate(&whole));
    REFUSES(mode, ETMPC_MODE_COUNT);
    REFUSES(schedule, ETMPC_BOUND_MIN);
    REFUSES(tightening, ETMPC_TIGHTENING_COUNT);
    REFUSES(max_segments, 0);
    REFUSES(segments, whole.max_segments + 1);
    REFUSES(horizon, INFINITY);
    REFUSES(period, 0);
    REFUSES(sample_period, NAN);
    REFUSES(jitter, 2 * whole.sample_period);
    REFUSES(noise_box, (double[]){-1});
    REFUSES(parameter_absolute, (double[5]){NAN});
    REFUSES(delay, -1);
    REFUSES(threshold, 0);
    REFUSES(p, 0.5);
    REFUSES(noise, NAN);
    REFUSES(disturbance, -1);
    REFUSES(lipschitz, -1);
    REFUSES(scales, (double[]){0});
    REFUSES(tolerance, (double[]){NAN});
    REFUSES(nominal, (double[]){1, INFINITY});
    REFUSES(input_lower, (double[]){INFINITY});
    REFUSES(affine, NULL);
    REFUSES(affine_lower, (double[]){NAN});
    REFUSES(signal_points, NULL);
}

static bool is_invalid(EtmpcSolver *solver, const EtmpcRequest *request)
{
    return etmpc_update(solver, request) == ETMPC_INVALID_REQUEST &&
           etmpc_result(solver)->finding.verdict == ETMPC_NO_PLAN;
}

#define REJECTS(field, ...)                                                                                            \
    do {                                                                                                               \
        EtmpcRequest wrong = request;                                                                                  \
        wrong.field = __VA_ARGS__;                                                                                     \
        CHECK(is_invalid(solver, &wrong));                                                                             \
    } while (0)

/* With a = -1 and b = 0, the state decays as e^-t. */
static bool decays(const EtmpcResult *result)
{
    const int terms = etmpc_sizes().stages + 1;
    double end = 0;
    for (int j = 0; j < terms; j++)
        end += result->state[(result->segments - 1) * terms + j];
    return result->finding.verdict == ETMPC_CERTIFIED && fabs(end - exp(-result->mesh[result->segments])) < 1e-3;
}

static void check_updates(void)
{
    const EtmpcSettings settings = valid();
    const EtmpcRequest request = {.time_limit = INFINITY,
                                  .measurement = (double[]){1},
                                  .pieces = 1,
                                  .mesh = (double[]){0, settings.delay},
                                  .input = (double[8]){0}};
    EtmpcSolver *solver;
    CHECK(etmpc_create(&settings, &solver) == ETMPC_OK);
    const EtmpcResult *result = etmpc_result(solver);
    CHECK(result->finding.verdict == ETMPC_NO_PLAN);
    CHECK(etmpc_update(solver, &request) == ETMPC_OK && decays(result));
    CHECK(is_invalid(solver, NULL));
    REJECTS(time, NAN);
    REJECTS(time_limit, NAN);
    REJECTS(measurement, NULL);
    REJECTS(measurement, (double[]){INFINITY});
    REJECTS(parameters, (double[5]){INFINITY});
    REJECTS(pieces, 0);
    REJECTS(pieces, result->most_pieces + 1);
    REJECTS(mesh, (double[]){0, 2 * settings.delay});
    REJECTS(input, (double[8]){NAN});
    etmpc_forget(solver);
    CHECK(etmpc_update(solver, &request) == ETMPC_OK && etmpc_result(solver) == result && decays(result));
    etmpc_destroy(solver);
    etmpc_destroy(NULL);
}

int main(void)
{
    const EtmpcSizes sizes = etmpc_sizes();
    CHECK(etmpc_api_version() == ETMPC_API_VERSION);
    CHECK(sizes.states == 1 && sizes.inputs == 1 && sizes.parameters == 5 && sizes.affine == 1 && sizes.general == 0);
    for (int a = 0; a <= ETMPC_STATUS_COUNT; a++)
        for (int b = 0; b < a; b++)
            CHECK(strcmp(etmpc_status_text(a), etmpc_status_text(b)));
    check_settings();
    check_updates();
    return failures;
}
