/* etmpc's sensor side: the plant's part of the wire protocol, the trigger, and the account of when the guarantee holds.
 * It is C99, and needs no heap, no operating system and no acados. Moving the bytes is up to you.
 *
 *     EtmpcSensor *sensor = etmpc_sensor_create(&options);
 *     etmpc_sensor_hello(sensor, ETMPC_CONTROLLER);          every 0.5 s, until the status is `ready`
 *     etmpc_sensor_receive(sensor, peer, data, size, t);     for each message that comes
 *     etmpc_sensor_step(sensor, t, y);                       at each sample
 *     etmpc_sensor_input(sensor, t, u);                      and then, for the actuator
 *
 * Times are plant times in nanoseconds, from 0 at the first sample. No call blocks, and none may interrupt another. */
#ifndef ETMPC_SENSOR_H
#define ETMPC_SENSOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct EtmpcSensor EtmpcSensor;
typedef struct EtmpcEstimator EtmpcEstimator; /* `etmpc export` writes one, if the scenario has one */

typedef enum { ETMPC_CONTROLLER, ETMPC_MONITOR, ETMPC_PEER_COUNT } EtmpcPeer;

/* Why the guarantee does not hold. `etmpc_sensor_reason` has the words. */
typedef enum {
    ETMPC_NO_LAPSE,
    ETMPC_LAPSE_BAD_SAMPLE,
    ETMPC_LAPSE_STARTING,
    ETMPC_LAPSE_NO_PLAN,
    ETMPC_LAPSE_NO_ROOM,
    ETMPC_LAPSE_OVERDUE,
    ETMPC_LAPSE_FAILED,
    ETMPC_LAPSE_LATE,
    ETMPC_LAPSE_OVERTAKEN,
    ETMPC_LAPSE_INPUT_MISSED,
    ETMPC_LAPSE_NOT_FOR_HOLDING,
    ETMPC_LAPSE_IRREGULAR,
    ETMPC_LAPSE_SHARED_SAMPLE,
    ETMPC_LAPSE_NOT_COVERED,
    ETMPC_LAPSE_NOT_CONVERGED,
    ETMPC_LAPSE_BOUNDS_FALSE,
    ETMPC_LAPSE_MISMATCH,
    ETMPC_LAPSE_MONITOR_SILENT,
    ETMPC_LAPSE_MONITOR_CUT_OFF,
    ETMPC_LAPSE_COUNT
} EtmpcLapse;

typedef enum {
    ETMPC_TAKEN,
    ETMPC_DROPPED,     /* it is malformed, or of another run */
    ETMPC_NO_ROOM,     /* it is too large for the memory that is left */
    ETMPC_OTHER_MODEL, /* a `ready` of a model that is not this plant's */
    ETMPC_RESTARTED,   /* a `ready` of another scenario, which the plant now follows */
    ETMPC_MISMATCH     /* one that it cannot follow: of another sample period */
} EtmpcReceipt;

typedef struct {
    void *memory; /* aligned for a double. It holds the sensor, two or three plans, and the messages that go out */
    size_t bytes;
    int states, inputs;
    const char *model;         /* the identity that the controller's model must have, or NULL for any */
    EtmpcEstimator *estimator; /* or NULL, if the whole state is measured */
    bool holds;                /* the actuator holds one value from each sample to the next */
    bool uses_monitor;         /* in etc, a monitor judges the samples. Otherwise the trigger runs here */
    int64_t run;               /* from 1 to 2^62, at random if you can */

    /* One whole message, which is valid until it returns. It may be lost. It must not call into the sensor. */
    void (*send)(void *context, EtmpcPeer to, const uint8_t *data, size_t size);
    void *context;
} EtmpcSensorOptions;

typedef struct {
    bool answered[ETMPC_PEER_COUNT]; /* whether its `ready` has come */
    bool ready;                      /* every peer that is needed has answered */
    int64_t sample_period, latency_budget;

    /* Of the last sample. */
    const double *state;  /* [states]: the measurement or the estimate */
    const double *radius; /* [states]: the estimate's proven error; NULL with no estimator */
    double error;         /* from the acting plan's prediction, in the trigger's norm; NaN if no plan acts */
    bool event;           /* the trigger here found that at the threshold or over it, or had no plan to go by */

    /* Of the run. */
    int64_t samples, requests, plans, late_plans, bounds_falsified, dropped;
    int64_t uncertified; /* ns, not counting the first latency budget */
    size_t most_bytes;   /* of the memory, that have been in use at once */
} EtmpcSensorStatus;

/* The options are copied. Returns NULL if one is not valid, or the memory is too small to begin. */
EtmpcSensor *etmpc_sensor_create(const EtmpcSensorOptions *options);

/* It never moves, and each call below brings it up to date. */
const EtmpcSensorStatus *etmpc_sensor_status(const EtmpcSensor *sensor);

void etmpc_sensor_hello(EtmpcSensor *sensor, EtmpcPeer peer);

/* Any bytes are safe, and none is kept. `now` is the first time at which a plan in them could act. */
EtmpcReceipt etmpc_sensor_receive(EtmpcSensor *sensor, EtmpcPeer from, const uint8_t *data, size_t size, int64_t now);

/* Gives a parameter a live value from the next sample on. Returns false, and changes nothing, for a name that is
 * unknown or estimated, or a value that is not finite. */
bool etmpc_sensor_set(EtmpcSensor *sensor, const char *name, double value);

/* `y` is the state or, with an estimator, the sensors' readings, with NaN for one that is missing. A sample that is not
 * finite, repeats the last time or comes before `ready` is left out. After an earlier time, no old plan is trusted. */
EtmpcLapse etmpc_sensor_step(EtmpcSensor *sensor, int64_t t, const double *y);

/* At the last sample, by all that has come since. A text is valid until the next step or message. */
EtmpcLapse etmpc_sensor_lapse(const EtmpcSensor *sensor);
const char *etmpc_sensor_reason(const EtmpcSensor *sensor);

/* The input at any time from the last sample on; with `holds`, its mean over the period from that sample. It counts as
 * applied, so a plan that would have changed it is late. Until `ready`, it is 0. */
void etmpc_sensor_input(EtmpcSensor *sensor, int64_t t, double *u);

/* Ends the run, and tells the peers. */
void etmpc_sensor_bye(EtmpcSensor *sensor);

#ifdef __cplusplus
}
#endif

#endif
