/* Runs the estimator from one sample to the next. */
#include <string.h>

#include "trigger/sensor.h"

enum { LONGEST_GAP = 2 }; /* sample periods for which a drifting parameter's estimate must hold */

typedef struct {
    EtmpcSensor *sensor;
    double t;
} Prediction;

static void predict(void *context, double duration, double (*input)[INPUT_POWERS])
{
    Prediction *prediction = context;
    EtmpcSensor *sensor = prediction->sensor;
    sensor->options.estimator->predict(&sensor->loop, &sensor->live, prediction->t, duration, input);
    prediction->t += duration;
}

static void predict_to(EtmpcSensor *sensor, int64_t t, bool is_input_known)
{
    Prediction prediction = {sensor, to_seconds(sensor->t)};
    Actuator *actuator = &sensor->actuator;
    if (is_input_known && !sensor->options.holds) {
        actuator_pieces(actuator, sensor->t, t, predict, &prediction);
        return;
    }
    actuator_mean(actuator, sensor->t, sensor->t + sensor->loop.period, sensor->u);
    memset(actuator->piece, 0, sensor->loop.inputs * sizeof *actuator->piece);
    for (int u = 0; u < sensor->loop.inputs; u++)
        actuator->piece[u][0] = sensor->u[u];
    predict(&prediction, to_seconds(t - sensor->t), is_input_known ? actuator->piece : NULL);
}

void estimating_measure(EtmpcSensor *sensor, int64_t t, const double *readings, bool is_input_known)
{
    const EtmpcEstimator *estimator = sensor->options.estimator;
    const int64_t watched = sensor->t + LONGEST_GAP * sensor->loop.period;
    if (sensor->status.samples && t < sensor->t)
        estimator->forget();
    else if (sensor->status.samples)
        predict_to(sensor, t, is_input_known);
    if (sensor->status.samples && t > watched && estimator->has_moving_drift)
        account_vague(sensor, watched);
    const Estimated found = estimator->correct(&sensor->live, to_seconds(t), readings);
    memcpy(sensor->y, found.state, sensor->loop.states * sizeof *sensor->y);
    sensor->status.radius = found.radius;
    sensor->status.bounds_falsified += found.unexplained;
    sensor->is_vague = !found.is_allowed;
    if (sensor->is_vague)
        account_vague(sensor, t);
}
